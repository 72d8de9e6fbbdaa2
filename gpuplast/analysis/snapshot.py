"""All that a simulation needs to go on, in a form that any back end can take up."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpuplast.analysis.newton import Scales
from gpuplast.analysis.simulation import Simulation
from gpuplast.analysis.stepping import Progress
from gpuplast.arrays import Array, HostArray

_SOLVER = "solver."


def snapshot_numbers(simulation: Simulation) -> dict[str, Any]:
    return {
        "step": simulation._step_count,
        "progress": asdict(simulation._stepper.progress),
        "scales": asdict(simulation._newton.scales),
        "totals": simulation._monitor.totals,
        "largest_strain": simulation._monitor.largest_strain,
    }


def snapshot_arrays(simulation: Simulation) -> Iterator[tuple[str, HostArray]]:
    """One at a time, so that the host never holds a second copy of them all."""
    backend, layout = simulation._backend, simulation._body.layout
    with backend.running():
        for name, vector in _vectors(simulation).items():
            yield name, layout.to_user(vector)
        for index, part in enumerate(layout.parts):
            yield f"region{index}.order", part.order
            for name, values in _point_arrays(simulation, index).items():
                yield name, backend.to_host(values)
        for name, values in simulation._newton.linear.memory().items():
            yield _SOLVER + name, backend.to_host(values)


def snapshot_size(simulation: Simulation) -> int:
    by_part = [_point_arrays(simulation, k) for k in range(len(simulation._body.layout.parts))]
    return sum(array.nbytes for own in [_vectors(simulation), *by_part] for array in own.values())


def restore(
    simulation: Simulation, numbers: dict[str, Any], arrays: Mapping[str, HostArray]
) -> None:
    backend, layout = simulation._backend, simulation._body.layout
    simulation._step_count = numbers["step"]
    simulation._stepper.progress = Progress(**numbers["progress"])
    simulation._newton.scales = Scales(**numbers["scales"])
    simulation._monitor.totals = numbers["totals"]
    simulation._monitor.largest_strain = numbers["largest_strain"]
    with backend.running():
        for name, vector in _vectors(simulation).items():
            vector[...] = layout.from_user(arrays[name])
        for index, part in enumerate(layout.parts):
            # Another back end holds the cells in another order.
            cells = np.argsort(arrays[f"region{index}.order"])[part.order]
            points = np.arange(part.point_count).reshape(len(cells), -1)[cells].ravel()
            for name, values in _point_arrays(simulation, index).items():
                values[...] = backend.to_device(arrays[name].take(points, axis=-1))
        # With what the solver had learnt, even the iteration counts repeat.
        names = [name for name in arrays if name.startswith(_SOLVER)]
        simulation._newton.linear.recall({name[len(_SOLVER) :]: arrays[name] for name in names})


def _vectors(simulation: Simulation) -> dict[str, Array]:
    accepted, stepper = simulation._body.accepted, simulation._stepper
    return {
        "displacement": accepted.displacement,
        "internal_force": accepted.internal_force,
        "external_force": stepper.force,
        "increment": stepper.increment,
    }


def _point_arrays(simulation: Simulation, index: int) -> dict[str, Array]:
    points = simulation._body.accepted.points[index]
    state = {f"region{index}.state.{name}": values for name, values in points.state.items()}
    return {f"region{index}.stress": points.stress, **state}
