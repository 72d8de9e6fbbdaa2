"""The searches of formats 1 and 2, whose curves may hold only the work of the loads."""

import numpy as np

from gpuplast.analysis.collapse.curve import Rise
from gpuplast.analysis.collapse.search import CollapseSearch, Outcome
from gpuplast.analysis.engine import Engine
from gpuplast.model.model import Model

_STEEPEST_PLATEAU = 0.02  # that the first release took for collapse


def recall_outcome(engine: Engine) -> None:
    """Give a finished search its verdict, if its curve holds only the work of the loads."""
    search = engine.stepper
    if isinstance(search, CollapseSearch) and search.progress.finished:
        with engine.backend.running():
            if not search.outcome():
                search.progress.outcome = list(_outcome_by_work(search, engine.model))


def _outcome_by_work(search: CollapseSearch, model: Model) -> Outcome:
    works, factors = np.array([point[:2] for point in search.curve]).T
    works = np.maximum.accumulate(works - works[0])
    grown = (works > 0.02 * abs(search.curve[0].work)) & (factors > 0)
    changes = np.abs(1 - np.interp(works / 2, works, factors)[grown] / factors[grown])
    steepest = max(_STEEPEST_PLATEAU, model.analysis.tolerance)
    if not search.body.can_collapse or changes.min(initial=1.0) > steepest:
        return Outcome("no-collapse", "the factor was still rising.")
    plateau = Rise(float(factors[grown][changes.argmin()]), float(changes.min()), 0.0)
    reason = f"the factor changed by {100 * plateau.change:.2g}% as the work doubled."
    return Outcome("collapse", reason, plateau)
