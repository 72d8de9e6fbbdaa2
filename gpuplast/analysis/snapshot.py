"""All that an engine needs to go on, in a form that any back end can take up."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import Array, HostArray, rows_by_value
from gpuplast.assembly.layout import ElementBlock, Layout

BY_REGION = "region"
"""Starts the name of an array whose last axis runs over cells or points: those of this rank."""

NODAL = "nodal_displacement"
"""u = T q. It is stored only where the model has such a map."""

_SOLVER = "solver."
_AT_POINTS = "remainder"  # starts the name of what the solver keeps at the points of one block
# These are zero until a stage or a load needs them, so a model that has grown may have more.
_ZERO_UNTIL_NEEDED = (
    "leftover", "kept_gap", "fading_gap", "origin", "offset", "hourglass_rest", "due_to_gain",
    "nodal_origin",
)  # fmt: skip
# Whether linear cells have their pressures as unknowns can depend on the solver, which may change.
_OF_PRESSURES = ("pressure", "initial_pressure")


class Stored(Protocol):
    """The arrays of a snapshot, wherever they are kept."""

    names: Collection[str]

    def whole(self, name: str) -> HostArray: ...

    def taken(self, name: str, places: HostArray) -> HostArray:
        """Part of an array, along its last axis."""

    def cell_places(self, block: ElementBlock) -> tuple[HostArray, HostArray]:
        """For each cell of a block, the stored region that has it, and its place in that."""


def snapshot_numbers(engine: Engine) -> dict[str, Any]:
    """The plain numbers of the stepper, Newton's method and the monitor, by name."""
    numbers = {"step": engine.step_count}
    for component in (engine.stepper, engine.newton, engine.monitor):
        numbers |= component.numbers()
    return numbers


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
        arrays |= engine.body.gathered_element_state()
        if engine.body.mapping:
            arrays[NODAL] = layout.gathered(engine.body.nodal(engine.body.accepted.displacement))
        for block in engine.body.solid.present:  # the others get a new state when they begin
            arrays[f"{BY_REGION}{block.index}.cells"] = block.region.cells[block.order]
            for name, values in engine.body.point_state(block).items():
                arrays[f"{BY_REGION}{block.index}.{name}"] = fetch(values)
        for name, values in ({} if layout.halo else engine.tangent_system.memory()).items():
            arrays[_SOLVER + name] = fetch(values)
    return arrays


def snapshot_size(engine: Engine) -> int:
    by_block = map(engine.body.point_state, engine.body.solid.present)
    return sum(array.nbytes for state in [_vectors(engine), *by_block] for array in state.values())


def restore(engine: Engine, numbers: dict[str, Any], stored: Stored, has_grown: bool) -> None:
    """Bring a new engine to a snapshot's step. With `has_grown`, what lies ahead has changed."""
    backend, layout = engine.backend, engine.body.layout
    engine.step_count = numbers["step"]
    optional = _ZERO_UNTIL_NEEDED if has_grown else ()
    with backend.running():
        for component in (engine.stepper, engine.newton, engine.monitor):
            component.restore(numbers)
        for name, vector in _vectors(engine).items():
            if name in stored.names or name not in optional:
                vector[...] = layout.from_user(with_rows_of(layout, stored.whole(name)))
        engine.body.restore_element_state(stored.names, stored.whole)
        for block in engine.body.solid.present:
            pieces = list(_stored_points(block, stored))
            for name, values in engine.body.point_state(block).items():
                on_host = np.zeros(values.shape, values.dtype)
                for region, points, stored_points in pieces:
                    key = f"{BY_REGION}{region}.{name}"
                    if key in stored.names or name not in (*optional, *_OF_PRESSURES):
                        on_host[..., points] = stored.taken(key, stored_points)
                values[...] = backend.to_device(on_host)
        if engine.newton.contacts:
            engine.newton.contacts.resume()
        # With what the solver had learnt, even the iteration counts repeat.
        engine.tangent_system.recall({} if layout.halo else _solver_memory(engine, stored))


def with_rows_of(layout: Layout, nodal: HostArray) -> HostArray:
    """A stored vector, with zeros for the last rows if it lacks them. Those are of pressures."""
    return np.pad(nodal, [(0, max(layout.whole_row_count - len(nodal), 0)), (0, 0)])


def _solver_memory(engine: Engine, stored: Stored) -> dict[str, HostArray]:
    """What the solver had learnt. Values at points go to the blocks that now have those cells."""
    names = [name.removeprefix(_SOLVER) for name in stored.names if name.startswith(_SOLVER)]
    memory = {name: stored.whole(_SOLVER + name) for name in names}
    by_region = {name: memory.pop(name) for name in names if name.startswith(_AT_POINTS)}
    for block in engine.body.solid.present if by_region else ():
        for region, points, stored_points in _stored_points(block, stored):
            if (values := by_region.get(f"{_AT_POINTS}{region}")) is not None:
                name, shape = f"{_AT_POINTS}{block.index}", (*values.shape[:-1], block.point_count)
                moved = memory.setdefault(name, np.zeros(shape, values.dtype))
                moved[..., points] = values[..., stored_points]
    return memory


def _stored_points(
    block: ElementBlock, stored: Stored
) -> Iterator[tuple[int, HostArray, HostArray]]:
    """For each stored region with cells of a block: its number, and their points here and there.

    Another back end or count of ranks orders the cells otherwise, and a new stage divides them.
    """
    regions, places = stored.cell_places(block)
    count = block.points_per_cell
    for region, cells in rows_by_value(regions):
        here, there = (each[:, None] * count + np.arange(count) for each in (cells, places[cells]))
        yield region, here.ravel(), there.ravel()


def _vectors(engine: Engine) -> dict[str, Array]:
    return engine.body.nodal_state() | engine.stepper.nodal_state()
