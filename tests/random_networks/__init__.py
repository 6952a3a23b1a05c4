"""Random networks, whose zones recoord and OpenDSS each work out. `make compare` runs 500 of them.

`plant.py` makes a network from a seed, `script.py` writes it for OpenDSS, `studies.py` turns that into a study, and
`oracle.py` puts every kind of fault on every bus and terminal. `comparison.py` lists where the two differ.
"""
