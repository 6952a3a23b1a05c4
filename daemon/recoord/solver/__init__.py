"""Finds settings, with a genetic algorithm (the HPHA) and an exact search. `engine.Solver` is the way in."""
