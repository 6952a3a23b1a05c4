"""One feeder's way from a change in its conditions to confirmed settings: solve, propose and roll out."""
