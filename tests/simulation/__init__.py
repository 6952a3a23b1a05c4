"""The fault simulation. Of every four seeds, two have a table study of format 1, one of format 2, and one a network.

Every third study has earth and high-set elements.
"""

from recoord.protection.rules import FORMAT_2, Rules
from tests.simulation.networks import NetworkWorld
from tests.simulation.tables import TableWorld


def simulate(seed, verbose=False, elements=None):
    elements = seed % 3 == 2 if elements is None else elements
    if seed % 4 == 3:
        world = NetworkWorld(seed, verbose, elements)
    else:
        world = TableWorld(seed, FORMAT_2 if seed % 4 == 2 else Rules(), verbose, elements)
    world.run()
    return seed, world.violations, world.counts
