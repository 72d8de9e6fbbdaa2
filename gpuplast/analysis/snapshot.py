"""All that an engine needs to go on, in a form that any back end can take up."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.migration import mend_thermal_strains
from gpuplast.analysis.newton import Scales
from gpuplast.analysis.stepping import Progress
from gpuplast.arrays import Array, HostArray

BY_REGION = "region"
"""Starts the name of an array whose last axis runs over cells or points: those of this rank."""

_SOLVER = "solver."


def snapshot_numbers(engine: Engine) -> dict[str, Any]:
    return {
        "step": engine.step_count,
        "progress": asdict(engine.stepper.progress),
        "scales": asdict(engine.newton.scales),
        "totals": engine.monitor.totals,
        "largest_strain": engine.monitor.largest_strain,
        "largest_rotation": engine.monitor.largest_rotation,
        "heated_until": engine.loading.heated_until,
    }


def snapshot_arrays(engine: Engine) -> dict[str, HostArray]:
    """The engine's state in arrays that share no memory with it, for another thread to keep."""
    return _host_arrays(engine, engine.backend.host_copy)


@contextmanager
def lent_snapshot_arrays(engine: Engine) -> Iterator[dict[str, HostArray]]:
    """The engine's state with no copy made: for the solving thread, until the block ends."""
    arrays = _host_arrays(engine, engine.backend.to_host)
    try:
        yield arrays
    finally:
        arrays.clear()


def _host_arrays(engine: Engine, fetch: Callable[[Array], HostArray]) -> dict[str, HostArray]:
    layout, arrays = engine.body.layout, {}
    with engine.backend.running():
        for name, vector in _vectors(engine).items():
            arrays[name] = layout.gathered(vector)  # always a new array
        for index, part in enumerate(layout.parts):
            arrays[f"{BY_REGION}{part.index}.order"] = part.whole_order.copy()
            for name, values in _point_arrays(engine, index).items():
                arrays[name] = fetch(values)
        for name, values in ({} if layout.halo else engine.equations.memory()).items():
            arrays[_SOLVER + name] = fetch(values)
    return arrays


def snapshot_size(engine: Engine) -> int:
    by_part = [_point_arrays(engine, k) for k in range(len(engine.body.layout.parts))]
    return sum(array.nbytes for own in [_vectors(engine), *by_part] for array in own.values())


def restore(
    engine: Engine, numbers: dict[str, Any], arrays: Mapping[str, HostArray],
    take: Callable[[str, HostArray], HostArray],
) -> None:  # fmt: skip
    """`take(name, places)` gives part of an array, along its last axis."""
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
        is_suspect = bool(engine.problem.loads.heats) and "heated_until" not in numbers
        offsets = engine.body.offsets if is_suspect else {}
        initial_offsets = {part: values.copy() for part, values in offsets.items()}
        engine.staging.enter(timeline.stage_at(time))
        for name, vector in _vectors(engine).items():
            vector[...] = layout.from_user(arrays[name])
        for index, part in enumerate(layout.parts):
            # Another back end, or another count of ranks, holds the cells in another order.
            cells = np.argsort(arrays[f"{BY_REGION}{part.index}.order"])[part.whole_order]
            count = part.points_per_cell
            points = (cells[:, None] * count + np.arange(count)).ravel()
            for name, values in _point_arrays(engine, index).items():
                values[...] = backend.to_device(take(name, points))
        if is_suspect:
            mend_thermal_strains(engine, initial_offsets)
        # With what the solver had learnt, even the iteration counts repeat.
        names = [name for name in arrays if name.startswith(_SOLVER) and not layout.halo]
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
    points, part = engine.body.points[index], engine.body.layout.parts[index]
    own = {"stress": points.stress} | {f"state.{k}": values for k, values in points.state.items()}
    if part in engine.body.offsets:
        own["offset"] = engine.body.offsets[part]
    return {f"{BY_REGION}{part.index}.{name}": values for name, values in own.items()}
