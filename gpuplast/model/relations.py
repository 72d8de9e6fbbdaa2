"""What all constraints share, and the linear relation that most of them become."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_corners, facets_with_corners
from gpuplast.model.nodes import Nodes

if TYPE_CHECKING:
    from gpuplast.model.joints.sharing import Sharing


class Relation(NamedTuple):
    """directions · u[rows] = matrix u. With no directions, each row has d of the matrix's.

    Its `kind` is one of these:
    - "follows": that entry is eliminated, so nothing else may set it.
    - "tie": likewise, but it gives way where a support or an earlier constraint sets it.
    - "mean": if that entry is set, another is eliminated in its place.
    - "spring": there are no rows, and the energy is ½ |matrix u|². Any directions are the
      lines from each spring's second node to its first, which it follows at finite strain.
    """

    kind: str
    rows: HostArray
    directions: HostArray | None
    matrix: Any
    facets: HostArray | None = None  # those that it was made from, if any
    sharing: "Sharing | None" = None  # of an averaged tie: who takes over where it gives way
    within: "Callable[[HostArray, HostArray], Relation | None] | None" = None
    """What is left of it, from the masks of the present cells and of the absent rows."""
    centre: int | None = None
    """The row of the reference point with which it turns at finite strain, if it does."""
    keeps_directions: bool = False  # then its `directions` do not turn with that point
    is_weld: bool = False  # a tie between the copies of nodes, any of which could lead


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraint:
    """An entry of `Model.constraints`: a `RelationConstraint`, or a `terms.base.TermConstraint`.

    It acts in its `stages`, by default all, on the cells that are active. Where it begins later, it
    starts from the displacement at that time, free of stress.
    """

    name: str | None = None
    stages: Sequence[str | int] | None = None

    _table: ClassVar[str] = "constraint"
    """Its table in a case file. The model's list is named by the plural."""
    _is_on_facets: ClassVar[bool] = False
    """Whether its `on` and `side` select facets, which a refined mesh then keeps."""
    _is_implied: ClassVar[bool] = False
    """Whether another entry brought it about, so that it is no mistake if it never acts."""

    def _label(self, key: str) -> str:
        """What messages call it, if its key is such as "contact[0]"."""
        return key if self.name is None else f"{key} {self.name!r}"


@dataclass(frozen=True, kw_only=True, eq=False)
class RelationConstraint(Constraint, ABC):
    """A constraint that is a linear relation between displacements."""

    @abstractmethod
    def _relation(self, nodes: Nodes) -> Relation:
        """Check its keys, and give its relation on the whole mesh."""

    def _relation_left(
        self, nodes: Nodes, whole: Relation, present: HostArray, is_absent: HostArray
    ) -> Relation | None:
        """What is left of the `whole` relation, with only the cells `present`.

        `is_absent` marks the rows that none of those has. An equation with such a row is left out.
        """
        if whole.within:
            return whole.within(present, is_absent)
        d, count = nodes.shape[1], len(whole.rows)
        uses_absent = abs(whole.matrix) @ np.repeat(1.0 * is_absent, d)
        is_kept = ~(is_absent[whole.rows] | uses_absent.reshape(count, -1).any(axis=1))
        if is_kept.all() or not is_kept.any():
            return whole if is_kept.all() else None
        directions = None if whole.directions is None else whole.directions[is_kept]
        matrix = whole.matrix[is_kept.repeat(len(uses_absent) // count)]
        rows = whole.rows[is_kept]
        return whole._replace(
            rows=rows, directions=directions, matrix=matrix, facets=None, sharing=None
        )


def facets_left(mesh: Mesh, facets: HostArray, is_sided: bool, present: HostArray) -> HostArray:
    """The facets whose cell is present. With no side, that across an inner facet does too."""
    is_left = present[facets[:, 0]]
    if not (is_sided or is_left.all()):
        first, last = facets_with_corners(mesh, facet_corners(mesh, facets))[..., 0].T
        is_left = present[first] | present[last]
    return np.asarray(facets[is_left])
