"""Nodes that are joined into groups."""


class Groups:
    def __init__(self, count: int) -> None:
        self._leader = list(range(count))

    def find(self, node: int) -> int:
        """The node that stands for this one's group."""
        leader = self._leader
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    def join(self, one: int, other: int) -> None:
        self._leader[self.find(other)] = self.find(one)
