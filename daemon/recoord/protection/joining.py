"""Joins numbered nodes into groups, such as buses into busbars or relays into feeders. This is a union-find.

scipy has one too, but importing it adds about a fifth to the start of a command, and it chooses for itself which
member stands for a group.
"""


class Groups:
    """Keeps track of which nodes belong together. At first each is a group of its own."""

    def __init__(self, count: int) -> None:
        self._leader = list(range(count))

    def find(self, node: int) -> int:
        """Return the node that stands for this one's group."""
        leader = self._leader
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    def join(self, one: int, other: int) -> None:
        """Make two groups one. The node that stood for the first stands for it, which callers rely on."""
        self._leader[self.find(other)] = self.find(one)
