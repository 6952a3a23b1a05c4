"""Works out what each column of a relay schedule holds."""
