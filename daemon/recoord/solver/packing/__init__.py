"""Lays a part of a problem out as a tree in arrays, which is the only form that the engines read."""
