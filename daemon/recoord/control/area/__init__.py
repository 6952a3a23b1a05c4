"""The state that all the feeders of an area share, with one owner for each piece of it."""
