"""The use of the solver: whose turn it is, what a job does, and what is solved ahead in idle time."""
