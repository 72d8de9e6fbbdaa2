"""All that an engine needs to go on, in a form that any back end can take up."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.newton import Scales
from gpuplast.analysis.stepping import Progress
from gpuplast.arrays import Array, HostArray

_SOLVER = "solver."


def snapshot_numbers(engine: Engine) -> dict[str, Any]:
    return {
        "step": engine.step_count,
        "progress": asdict(engine.stepper.progress),
        "scales": asdict(engine.newton.scales),
        "totals": engine.monitor.totals,
        "largest_strain": engine.monitor.largest_strain,
        "largest_rotation": engine.monitor.largest_rotation,
    }


def snapshot_arrays(engine: Engine, wait: Callable[[], None]) -> dict[str, HostArray]:
    """Large arrays that are on the host are only lent: `wait` is called before they change."""
    backend, layout, arrays = engine.backend, engine.body.layout, {}
    with backend.running():
        for name, vector in _vectors(engine).items():
            arrays[name] = backend.to_host(layout.in_user_order(vector))
        for index, part in enumerate(layout.parts):
            arrays[f"region{index}.order"] = part.order
            for name, values in _point_arrays(engine, index).items():
                arrays[name] = backend.to_host(values)
                if arrays[name] is values:
                    engine.body.borrowers.add(wait)
        for name, values in engine.equations.memory().items():
            arrays[_SOLVER + name] = backend.to_host(values).copy()
    return arrays


def snapshot_size(engine: Engine) -> int:
    by_part = [_point_arrays(engine, k) for k in range(len(engine.body.layout.parts))]
    return sum(array.nbytes for own in [_vectors(engine), *by_part] for array in own.values())


def restore(engine: Engine, numbers: dict[str, Any], arrays: Mapping[str, HostArray]) -> None:
    backend, layout = engine.backend, engine.body.layout
    engine.step_count = numbers["step"]
    engine.stepper.progress = Progress(**numbers["progress"])
    engine.newton.scales = Scales(**numbers["scales"])
    engine.monitor.totals = numbers["totals"]
    engine.monitor.largest_strain = numbers["largest_strain"]
    engine.monitor.largest_rotation = numbers.get("largest_rotation", 0.0)
    time, timeline = engine.stepper.progress.time, engine.problem.timeline
    # A search's first step applies all that is held, or there is nothing to apply.
    engine.loading.heated_until = min(time, timeline.bounds[-1])
    with backend.running():
        engine.staging.enter(timeline.stage_at(time))
        for name, vector in _vectors(engine).items():
            vector[...] = layout.from_user(arrays[name])
        for index, part in enumerate(layout.parts):
            # Another back end holds the cells in another order.
            cells = np.argsort(arrays[f"region{index}.order"])[part.order]
            points = np.arange(part.point_count).reshape(len(cells), -1)[cells].ravel()
            for name, values in _point_arrays(engine, index).items():
                values[...] = backend.to_device(arrays[name].take(points, axis=-1))
        # With what the solver had learnt, even the iteration counts repeat.
        names = [name for name in arrays if name.startswith(_SOLVER)]
        engine.equations.recall({name[len(_SOLVER) :]: arrays[name] for name in names})


def _vectors(engine: Engine) -> dict[str, Array]:
    accepted, stepper = engine.body.accepted, engine.stepper
    return {
        "displacement": accepted.displacement,
        "internal_force": accepted.internal_force,
        "external_force": stepper.force,
        "increment": stepper.increment,
        **engine.loading.carried,
        **dict(zip(["origin"], engine.body.origins(), strict=False)),
    }


def _point_arrays(engine: Engine, index: int) -> dict[str, Array]:
    points = engine.body.points[index]
    state = {f"region{index}.state.{name}": values for name, values in points.state.items()}
    if (offset := engine.body.offsets.get(engine.body.layout.parts[index])) is not None:
        state[f"region{index}.offset"] = offset
    return {f"region{index}.stress": points.stress, **state}
