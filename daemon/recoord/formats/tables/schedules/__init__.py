"""Works out which rows of a relay schedule belong to which relay."""
