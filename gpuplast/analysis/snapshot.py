"""All that a simulation needs to go on, in the user's numbering and free of any back end."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from gpuplast.analysis.newton import Scales
from gpuplast.analysis.simulation import Simulation
from gpuplast.analysis.stepping import Progress
from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import Part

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
        for name, part, values in _point_arrays(simulation):
            yield name, part.to_region(backend.to_host(values))
        for name, values in simulation._newton.linear.memory().items():
            yield _SOLVER + name, backend.to_host(values)


def snapshot_size(simulation: Simulation) -> int:
    arrays = [*_vectors(simulation).values(), *(each[2] for each in _point_arrays(simulation))]
    return sum(array.nbytes for array in arrays)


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
        for name, part, values in _point_arrays(simulation):
            values[...] = backend.to_device(part.from_region(arrays[name]))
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


def _point_arrays(simulation: Simulation) -> Iterator[tuple[str, Part, Array]]:
    body = simulation._body
    for index, (part, points) in enumerate(
        zip(body.layout.parts, body.accepted.points, strict=True)
    ):
        yield f"region{index}.stress", part, points.stress
        for name, values in points.state.items():
            yield f"region{index}.state.{name}", part, values
