"""When to re-plan, in what order to roll out, and what each relay is known to hold. No I/O and no clock."""
