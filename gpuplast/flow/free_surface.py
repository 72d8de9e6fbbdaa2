"""The free surface and the seepage face, by iteration on the share of each cell that is wet."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.conduction import Conduction
from gpuplast.errors import ConvergenceError, log

_DRY = 1e-4  # the share that a dry cell conducts, which keeps its heads defined
_STEEPEST = 100  # the hydraulic gradient in a core or a liner, at most
_SETTLED = 1e-5  # the last change of the heads, over their range, at which they have converged
_ROUGH = 1e-2  # the change at which a result is still of use
_MOST_ITERATIONS = 400
_BOLDEST = 0.7  # the largest relaxation factor: the share of its change that a cell takes


class Dry(NamedTuple):
    """What each cell conducts when it is dry."""

    shares: HostArray  # the share of its permeability: enough to keep its heads defined
    falls: HostArray  # a further permeability, in the vertical direction only

    @classmethod
    def of(cls, cells: list[HostArray], permeabilities: HostArray, node_count: int) -> "Dry":
        """Choose what dry cells conduct, from their vertical `permeabilities`.

        Water falls through dry soil with no pressure, in films that no mesh could resolve. So a
        soil passes on all that a tighter one can let in. The tightest soil passes on its own flow,
        but not where it borders a more open one, whose suction would then draw on it.
        """
        known, most_open = np.append(0, np.unique(permeabilities)), np.zeros(node_count)
        tighter = known[known.searchsorted(permeabilities / 2, side="right") - 1]
        sizes = np.repeat([block.shape[1] for block in cells], list(map(len, cells)))
        nodes = np.concatenate([block.ravel() for block in cells])
        np.maximum.at(most_open, nodes, np.repeat(permeabilities, sizes))
        around = np.maximum.reduceat(most_open[nodes], np.cumsum(sizes) - sizes)
        if_tightest = np.where(around < 2 * permeabilities, permeabilities, 0)
        falls = np.where(tighter > 0, np.minimum(permeabilities, _STEEPEST * tighter), if_tightest)
        return cls(_DRY * np.minimum(1, _STEEPEST * known[1] / permeabilities), falls)


def settled_heads(
    conduction: Conduction, cells: list[HostArray], dry: Dry, heights: HostArray,
    given: HostArray, outlets: HostArray,
) -> tuple[HostArray, HostArray]:  # fmt: skip
    """Iterate on the wet share of each cell, and return the nodal heads and inflows.

    A cell conducts in proportion to its wet share. `given` has the prescribed heads, or NaN. On
    seepage faces and drains, `outlets` has the head above which water leaves, and elsewhere NaN.
    """
    is_given = ~np.isnan(given)
    heads, seeps = np.where(is_given, given, np.nanmax(given)), outlets < np.nanmax(given)
    span = max(np.nanmax(given) - np.where(seeps, outlets, heads).min(), 1e-9 * np.ptp(heights))
    log_shares, misses, relaxation = np.zeros((3, sum(map(len, cells))))
    relaxation, change = relaxation + _BOLDEST, 1.0
    for count in range(_MOST_ITERATIONS):
        matrix, before = (
            conduction.matrix(shares := np.exp(log_shares), (1 - shares) * dry.falls),
            heads,
        )
        heads = np.where(seeps, outlets, heads)
        free = ~(is_given | seeps)
        # Only a solve that may be the last need be exact.
        is_exact = count == 0 or change <= 10 * _SETTLED
        tolerance = 1e-4 if is_exact else 0.1
        solution = conduction.solve(matrix, free, -conduction.inflows(matrix, heads), tolerance)
        heads, is_exact = (
            heads + solution.x,
            solution.converged and (is_exact or not solution.iterations),
        )
        inflows = conduction.inflows(matrix, heads)
        # Water only leaves through an outlet, and where it does not, its head is lower.
        seeps = np.where(seeps, inflows <= 0, heads > outlets)
        wanted = np.log(dry.shares + (1 - dry.shares) * _wet(cells, heads - heights + 1e-9 * span))
        change = np.abs(np.maximum(heads, heights) - np.maximum(before, heights)).max() / span
        if (
            count
            and is_exact
            and change <= _SETTLED
            and np.abs(np.exp(wanted) - shares).max() <= _ROUGH
        ):
            return heads, inflows
        # A cell that overshoots, as at the face of a core, takes shorter steps than the others.
        overshot, misses = misses * (wanted - log_shares) < 0, wanted - log_shares
        relaxation = np.where(overshot, relaxation / 2, np.minimum(1.2 * relaxation, _BOLDEST))
        log_shares += relaxation * misses
    if change > _ROUGH:
        raise ConvergenceError(
            f"the free surface does not settle: heads still change by {100 * change:.2g}% of their "
            "range. Use finer cells where it passes from a tight soil into an open one."
        )
    log.warning("The seepage's heads are sure only to %.2g%% of their range.", 100 * change)
    return heads, inflows


def _wet(cells: list[HostArray], pressures: HostArray) -> HostArray:
    """The wet share of each cell, Σ p⁺ / Σ |p|: exact on a line, and smooth in any cell."""
    shares = [
        np.maximum(nodal := pressures[nodes], 0).sum(axis=1) / (np.abs(nodal).sum(axis=1) + 1e-300)
        for nodes in cells
    ]
    return np.concatenate(shares)
