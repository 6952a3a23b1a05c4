"""The plans that operators have rejected, and how to tell whether the situation is still the same."""
