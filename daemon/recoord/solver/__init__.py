"""EHA, HPHA and the exact search. `engine.Solver` is the way in."""
