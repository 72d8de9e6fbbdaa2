"""What a summary says of the last converged step, and the tables that go with it."""

from collections.abc import Mapping
from typing import Any

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import HostArray
from gpuplast.model.model import Model, keyed_constraints, up_of
from gpuplast.results.maxima import maxima_of, mises_limits
from gpuplast.results.monitor import names_stages
from gpuplast.results.reactions import total_reaction


def state_summary(engine: Engine) -> dict[str, Any]:
    """The keys of summary.json that describe the accepted state. All ranks must ask."""
    if not engine.step_count:
        return {}
    with engine.backend.running():
        return {
            "maxima": maxima_of(engine.problem, engine.body, engine.staging.resolved.active),
            "total_reaction": total_reaction(engine.problem, engine.body, engine.stepper.force),
            **({} if engine.model.down is None else {"down": (-up_of(engine.model)).tolist()}),
            **({"true_scale": True} if is_drawn_to_scale(engine.model) else {}),
        }


def is_drawn_to_scale(model: Model) -> bool:
    """Magnified displacements would take parts through each other, or misstate a large motion."""
    return model.strain == "finite" or bool(model.contacts)


def stage_summary(engine: Engine, history: Mapping[str, HostArray]) -> dict[str, Any]:
    """The name and the steps of each stage that has begun."""
    if not (names_stages(engine.model) and history):
        return {}
    names, stages = engine.problem.timeline.names, history["stage"]
    listed = []
    for number in range(1, int(stages[-1]) + 1):
        first, last = stages.searchsorted([number, number + 1]).tolist()
        listed.append({"name": names[number - 1], "first_step": first + 1, "last_step": last})
    return {"stages": listed}


def tables_of(
    engine: Engine, fields: Mapping[str, HostArray] | None
) -> dict[str, dict[str, HostArray]]:
    """The tables of lines, diagrams and bars, by the stems of their files. All ranks must ask."""
    if not engine.step_count:
        return {}
    with engine.backend.running():
        tables = engine.monitor.reports.tables(fields) if engine.monitor.reports else {}
    return tables | ({"bars": bars} if (bars := bars_of(engine)) else {})


def bars_of(engine: Engine) -> dict[str, HostArray] | None:
    """The table of the bars that act, if there are any."""
    if not engine.problem.bars:
        return None
    from gpuplast.results.bars import bar_table

    with engine.backend.running():
        table = bar_table(engine.problem, engine.body, engine.staging.resolved)
    return table if len(table["force"]) else None


def contacts_of(engine: Engine) -> dict[str, HostArray]:
    """The acting nodes of the first surface of each contact and interface, by its name or key."""
    if not (engine.model.contacts or engine.model.interfaces):
        return {}
    from gpuplast.terms.contact.term import ContactTerm

    keyed = keyed_constraints(engine.problem.model)
    terms = zip(engine.problem.stages.constraints.terms, engine.body.terms, strict=False)
    with engine.backend.running():
        return {
            keyed[key].name or key: term.surface_results().nodes
            for key, term in terms
            if isinstance(term, ContactTerm)
        }


def limits_of(engine: Engine) -> HostArray:
    """The largest von Mises stress that a picture may show in each material."""
    with engine.backend.running():
        return mises_limits(engine.problem, engine.body, engine.staging.resolved.active)
