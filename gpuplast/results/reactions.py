"""The reactions of the accepted state, for a run's summary."""

import numpy as np

from gpuplast.arrays import Array
from gpuplast.problem.problem import Problem
from gpuplast.terms.body import Body


def total_reaction(problem: Problem, body: Body, force: Array) -> list[float]:
    """The force of all supports on the body, under that external `force`."""
    layout, backend = body.layout, body.backend
    reactions = backend.to_host(body.reaction(force)).reshape(-1, layout.dimension)
    is_force = np.arange(layout.row_count) < layout.owned_count
    # A bolt's lock is inside the body, and the other rows hold moments or unknowns of terms.
    locks = [problem.nodes.references[str(b.reference)] for b in problem.stages.constraints.bolts]
    others = np.concatenate([layout.rows_of_user[locks], layout.references[1::2], layout.term_rows])
    is_force[others[others >= 0]] = False
    total, size = backend.ranks.reduce(np.array([is_force @ reactions, is_force @ abs(reactions)]))
    return list(np.where(abs(total) > 1e-12 * size.sum(), total, 0.0).tolist())
