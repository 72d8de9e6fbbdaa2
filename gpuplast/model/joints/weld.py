"""What keeps an interface shut in the stages in which it does not act."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.mesh.cracks import Crack, twins
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation, RelationConstraint


@dataclass(frozen=True, eq=False)
class Weld(RelationConstraint):
    """The copies of a node move as one, across those facets of a crack that have both cells."""

    crack: Crack = field(compare=False)
    interfaces: Sequence[str]  # their labels

    _is_implied = True

    def _label(self, key: str) -> str:
        """The user has written no such constraint."""
        return f"The shut {' and '.join(self.interfaces)}"

    def _relation(self, nodes: Nodes) -> Relation:
        return _joined(nodes, self.crack)

    def _relation_left(
        self, nodes: Nodes, whole: Relation, present: HostArray, is_absent: HostArray
    ) -> Relation | None:
        is_left = present[self.crack.first[:, 0]] & present[self.crack.second[:, 0]]
        return _joined(nodes, self.crack.taken(is_left)) if is_left.any() else None


def welds_of(
    acting: Mapping[str, tuple[Crack, Sequence[bool]]], stages: Sequence[str]
) -> list[Weld]:
    """A weld for each set of interfaces that are shut together.

    `acting` has, by each one's label, its crack and the mask of the stages in which it is not shut.
    """
    by_set: dict[tuple[str, ...], list[str]] = {}
    for stage, name in enumerate(stages):
        if shut := tuple(label for label, (_, acts) in acting.items() if not acts[stage]):
            by_set.setdefault(shut, []).append(name)
    return [
        Weld(Crack.joined(acting[label][0] for label in shut), shut, stages=names)
        for shut, names in by_set.items()
    ]


def following(nodes: Nodes, rows: HostArray, leaders: HostArray) -> Relation:
    """The weld in which each of the `rows` moves as its entry of `leaders` does."""
    from scipy.sparse import eye_array, kron

    followed = eye_array(nodes.shape[0], format="csr")[leaders]
    matrix = kron(followed, eye_array(nodes.shape[1]), "csr")
    return Relation("tie", rows, None, matrix, is_weld=True)


def _joined(nodes: Nodes, crack: Crack) -> Relation:
    """The copies of a node follow the one with the lowest number."""
    classes = graphs.components(nodes.shape[0], *twins(nodes.mesh, crack)[1:])
    _, lowest, classes = np.unique(classes, return_index=True, return_inverse=True)
    rows = np.flatnonzero(lowest[classes] != np.arange(len(classes)))
    return following(nodes, rows, lowest[classes[rows]])
