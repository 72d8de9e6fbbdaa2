"""Ending an analysis where the equivalent plastic strain reaches a given value."""

from typing import Any

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Max
from gpuplast.terms.base import Term
from gpuplast.terms.solid import Solid

_WITHIN = 0.01  # the share of the limit by which the last step may miss it
_ACCUMULATED = "equivalent_plastic_strain"
_RESULT_KEYS = {"limit-load": "limit_load_factor", "strength-reduction": "safety_factor"}


class StrainLimit(Term):
    """A term with no force. It cuts back an increment that takes the `solid` beyond the `limit`."""

    total_rows = 0

    def __init__(self, solid: Solid, limit: float) -> None:
        self._solid, self._limit, self._backend = solid, limit, solid.assembler.backend
        self._trial_nodal: Array = None  # the body's own array, which `add_force` is always given

    def is_reached(self) -> bool:
        """Whether the accepted state has the limit. All ranks must ask."""
        return self._largest() >= (1 - _WITHIN) * self._limit

    def findings(self, analysis: str, factor: float | None) -> dict[str, Any]:
        """What the summary says once the limit is reached. A search has then found `factor`."""
        if not self.is_reached():
            return {}
        found = {
            "outcome": "strain-limit",
            "reason": f"the plastic strain reaches {self._limit:g}.",
        }
        if key := _RESULT_KEYS.get(analysis):
            return found | {key: factor, "collapsed": False}
        return found

    def allowed_share(self, time_increment: float) -> float:
        """By the secant. A trial keeps no state, so the step is made, measured and undone."""
        solid, before = self._solid, self._largest()
        arrays = [each for block in solid.present for each in solid.point_state(block).values()]
        copies = [each.copy() for each in arrays]
        solid.commit(self._trial_nodal, self._backend.xp.zeros((solid.total_rows, 4)))
        after = self._largest()
        for array, copy in zip(arrays, copies, strict=True):
            array[...] = copy
        if after <= (1 + _WITHIN) * self._limit or before >= (1 - _WITHIN) * self._limit:
            return 1.0
        return (self._limit - before) / (after - before)

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._trial_nodal = nodal

    def commit(self, nodal: Array, totals: Array) -> None:
        pass

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        pass

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        pass

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        pass

    def _largest(self) -> float:
        solid, backend = self._solid, self._backend
        largest, alone = backend.xp.zeros((len(solid.points) + 1, 1)), backend.alone()
        for block, points, row in zip(
            solid.assembler.layout.blocks, solid.points, largest, strict=False
        ):
            if block in solid.present and _ACCUMULATED in points.state:
                alone.fused(_largest_of, points.state[_ACCUMULATED], totals=row)
        return float(backend.ranks.reduce(float(backend.to_host(largest).max()), "max"))


def _largest_of(xp: Namespace, values: Array) -> list[Max]:
    return [Max(values)]
