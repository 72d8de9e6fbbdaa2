"""Going on from a snapshot with a model that has grown: by a stage, a step, a support or a load."""

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import NODAL, Stored, with_rows_of
from gpuplast.arrays import Array

_ROUND_OFF = 1e-9  # the share by which two sums of the same terms may differ


def is_same_state(engine: Engine, stored: Stored) -> bool:
    """Whether a restored engine's model gives the stored unknowns the meaning that they had.

    It guards against an addition that the fingerprint allows, but that reaches back in time.
    """
    body, layout, backend = engine.body, engine.body.layout, engine.backend
    with backend.running():
        whole = stored.whole(NODAL if NODAL in stored.names else "displacement")
        nodal = layout.from_user(with_rows_of(layout, whole))
        is_owned = layout.from_user(np.ones((layout.whole_row_count, layout.dimension)))
        present = is_owned * body.nodal(body.accepted.displacement)
        return (
            agree(engine, present, nodal, engine.newton.scales.displacement)
            and has_same_loads(engine)
            and _has_same_internal_force(engine)
        )


def _has_same_internal_force(engine: Engine) -> bool:
    """The pressures of the mixed form must also be numbered as they were."""
    body, least_size = engine.body, engine.newton.scales.force
    summed, stored = body.stored_force(), body.accepted.internal_force
    if not engine.problem.pressures:
        return agree(engine, summed, stored, least_size)
    from gpuplast.terms.mixed.term import PressureTerm

    (term,) = (term for term in body.terms if isinstance(term, PressureTerm))
    is_force = 1 - term.mask  # the other rows have the gap in volume that Newton's method left
    is_alike = term.gives_its_pressures(body.nodal(body.accepted.displacement))
    return is_alike and agree(engine, is_force * summed, is_force * stored, least_size)


def has_same_loads(engine: Engine) -> bool:
    """Whether a restored engine's model gives the external force that was stored."""
    loading, time = engine.loading, engine.stepper.progress.time
    if time > engine.problem.timeline.end:  # a search has scaled the loads
        return False
    force = loading.force(loading.factors(time))
    return agree(engine, force, engine.stepper.force, engine.newton.scales.force)


def agree(engine: Engine, first: Array, second: Array, least_size: float) -> bool:
    """Whether two vectors are the same but for round-off."""
    norm = engine.backend.norm
    return norm(first - second) <= _ROUND_OFF * max(norm(second), least_size)


def supports_yet_to_act(engine: Engine) -> set[str]:
    """The names of the supports that have held nothing up to the engine's stage."""
    so_far = engine.problem.stages.listed[: engine.staging.stage + 1]
    return {
        name
        for name in so_far[0].reactions
        if not any(len(resolved.reactions[name][0]) for resolved in so_far)
    }
