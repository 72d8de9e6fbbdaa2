"""A material point along a path of strains and stresses, for one set of parameters or many."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import ConvergenceError, InputError, under_key
from gpuplast.formula import at_origin
from gpuplast.materials.base import Material, State
from gpuplast.materials.kinds import kind_of, parameters_of, takes_arrays
from gpuplast.materials.point.control import PointValues
from gpuplast.materials.point.initial_strain import strain_at_stress
from gpuplast.materials.point.time_steps import follow_in_time
from gpuplast.materials.temperature.heated import temperature_of
from gpuplast.materials.voigt import COMPONENTS
from gpuplast.materials.wrappers.preparation import prepared

_ROUND_OFF = 1e-7  # of the largest stress: far above its own, and of no consequence


@dataclass(frozen=True, eq=False)
class PointHistory:
    """The history of a material point, with a row for each step.

    Columns are xx, yy, zz, xy, yz, zx, with engineering shear strains. For many sets of
    parameters, each array has another axis in front, which runs over them.
    """

    strain: HostArray
    stress: HostArray
    state: dict[str, HostArray]


def drive_point(
    material: Material | Sequence[Material],
    strain: Mapping[str, ArrayLike] | None = None,
    stress: Mapping[str, ArrayLike] | None = None,
    *,
    initial_stress: Mapping[str, float] | None = None,
    time: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
) -> PointHistory:
    """Take a point along a path, given by component as in `strain={"xx": values}`.

    It starts from the `initial_stress`, where its strains count as zero. A component that is given
    neither way keeps its initial stress, by default 0. A single number is held throughout.
    `time` is that at the end of each step. By default the whole path takes 1, as a stage does.
    `temperature` is that at the end of each step; the point starts at the first. The strains are
    the mechanical ones, without any expansion.
    A list of materials, or a material with arrays as parameters, gives a point for each set.
    A formula is read at the origin, with a warning.
    """
    with under_key("initial_stress"):
        start = _initial_stress(initial_stress or {})
    targets, by_stress = _targets(strain or {}, stress or {}, start)
    targets, time_steps = _timed(_with_temperatures(targets, temperature), time)
    targets, temperatures = targets[:, :6], np.append(targets[0, 6], targets[:, 6])
    materials, counts, is_single = _sets(
        material, None if temperature is None else float(temperatures[0])
    )
    firsts, parts = np.cumsum([0, *counts]), []
    for places, merged in _merged(materials, counts):
        numbers = np.concatenate([np.arange(firsts[k], firsts[k + 1]) for k in places])
        origin, state = np.zeros((6, len(numbers))), merged.initial_state(np, 6, len(numbers))
        if initial_stress is not None:
            with under_key("initial_stress"):
                origin, state = _loaded(merged, start[:, None] + origin, state)
        path = targets[..., None] + np.where(np.array(by_stress)[:, None], 0.0, origin)
        first = np.where(np.array(by_stress)[:, None], start[:, None], origin)
        is_heated = temperature_of(merged) is not None
        given = by_stress, np.concatenate([first[None], path]), origin, state, time_steps
        values, is_solved = follow_in_time(merged, *given, temperatures if is_heated else None)
        is_lost = _has_lost_state(values.state, is_solved)
        state = {name: array[1:] for name, array in values.state.items()}
        values = PointValues(values.strain[1:] - origin, values.stress[1:], state)
        _require_solved(values, is_solved, is_lost, None if is_single else numbers)
        parts.append((numbers, values))

    def by_set(arrays: Sequence[HostArray | None]) -> HostArray:
        """The parts' arrays (steps, ..., sets) as one. A set that lacks a state has zeros."""
        shapes = [array.shape[:-1] for array in arrays if array is not None]
        dtype = np.result_type(*(array for array in arrays if array is not None))
        whole = np.zeros((firsts[-1], *np.max(shapes, axis=0)), dtype)
        for (numbers, _), array in zip(parts, arrays, strict=True):
            if array is not None:
                places: tuple[Any, ...] = numbers, *map(slice, array.shape[:-1])
                whole[places] = np.moveaxis(array, -1, 0)
        return whole[0] if is_single else whole

    names = dict.fromkeys(name for _, values in parts for name in values.state)
    return PointHistory(
        by_set([values.strain for _, values in parts]),
        by_set([values.stress for _, values in parts]),
        {name: by_set([values.state.get(name) for _, values in parts]) for name in names},
    )


def _initial_stress(given: Mapping[str, float]) -> HostArray:
    if not isinstance(given, Mapping):
        raise InputError('give it by component, as in {"xx": -100, "yy": -100, "zz": -100}.')
    for name in given:
        checks.choice(name, "component", COMPONENTS)
    return np.array([checks.number(given.get(name, 0), name) for name in COMPONENTS])


def _loaded(material: Material, stress: HostArray, state: State) -> tuple[HostArray, State]:
    """The strain and the state of fresh points that have been given a stress."""
    strain = state.get("plastic_strain", 0.0) + strain_at_stress(material, stress)
    with np.errstate(all="ignore"):
        response = material.update(np, strain, state)
    if not (abs(response.stress - stress) <= _ROUND_OFF * abs(stress).max()).all():
        raise InputError("it is outside the yield surface. Lower it, or raise the strength.")
    return strain, {name: response.state[name] for name in state}


def _targets(
    strain: Mapping[str, ArrayLike], stress: Mapping[str, ArrayLike], start: HostArray
) -> tuple[HostArray, tuple[bool, ...]]:
    """What is asked at each step (steps, 6), and for each component whether that is a stress."""
    names = [checks.choice(name, "component", COMPONENTS) for name in [*strain, *stress]]
    if not names or len(set(names)) < len(names):
        raise InputError("give one component at least, and each as a strain or a stress, not both.")
    given = {**dict(zip(COMPONENTS, start, strict=True)), **strain, **stress}
    columns = [np.asarray(column, dtype=float) for column in given.values()]
    if len({column.shape for column in columns} - {()}) > 1 or max(map(np.ndim, columns)) > 1:
        raise InputError("the paths differ in length. Give each component one value per step.")
    targets = np.column_stack(np.broadcast_arrays(*columns))
    if not (len(targets) and np.isfinite(targets).all()):
        raise InputError("a path is empty, or not finite. Give a number for each step.")
    return targets, tuple(name not in strain for name in COMPONENTS)


def _with_temperatures(targets: HostArray, temperature: ArrayLike | None) -> HostArray:
    """The targets with a row for each temperature, which stands in a last column."""
    given = np.atleast_1d(np.asarray(0.0 if temperature is None else temperature, dtype=float))
    if given.ndim > 1 or not len(given) or len({len(targets), len(given)} - {1}) > 1:
        raise InputError(
            "it differs from the paths in length. Give one for each step.", "temperature"
        )
    if not np.isfinite(given).all():
        raise InputError("it is not finite. Give a number for each step.", "temperature")
    return np.column_stack(np.broadcast_arrays(*targets.T, given))


def _timed(targets: HostArray, time: ArrayLike | None) -> tuple[HostArray, HostArray]:
    """The targets with a row for each time, and the time that each step takes."""
    if time is None:
        return targets, np.full(len(targets), 1 / len(targets))
    ends = np.atleast_1d(np.asarray(time, dtype=float))
    if ends.ndim > 1 or not len(ends) or len(targets) not in (1, len(ends)):
        raise InputError("it differs from the paths in length. Give one for each step.", "time")
    steps = np.diff(ends, prepend=0.0)
    if not ((steps >= 0) & (steps < np.inf)).all():
        raise InputError("it falls, or is not finite. Let it rise from 0.", "time")
    return np.broadcast_to(targets, (len(ends), targets.shape[1])), steps


def _sets(
    given: Material | Sequence[Material], temperature: float | None
) -> tuple[list[Material], list[int], bool]:
    """The prepared materials, how many sets each holds, and whether all is one plain material."""
    materials, counts, lengths = [], [], set[int]()

    def values_of(value: Any) -> HostArray:
        if not (isinstance(value, np.ndarray) and value.ndim):
            return at_origin(value)
        lengths.add(len(value))
        if value.ndim > 1 or len(lengths) > 1 or not (value.size and np.isfinite(value).all()):
            raise InputError("give one finite value for each set, and as many for each parameter.")
        return value.astype(float)

    for material in [given] if isinstance(given, Material) else given:
        lengths.clear()
        materials.append(prepared(material, values_of, probes=False, temperature=temperature))
        counts.append(max(lengths, default=1))
    if not materials:
        raise InputError("the list is empty. Give one material at least.", "material")
    return materials, counts, isinstance(given, Material) and not lengths


def _merged(materials: list[Material], counts: list[int]) -> Iterator[tuple[list[int], Material]]:
    """The materials of each kind as one, with the places of its members.

    Its parameters are arrays even where they agree, so that one kernel serves all later calls.
    Zeros stay numbers, since a law may leave out what they multiply.
    """
    by_kind = defaultdict[Hashable, list[int]](list)
    for place, material in enumerate(materials):
        by_kind[kind_of(material, 6)].append(place)
    for places in by_kind.values():
        members = materials[places[0]]._with_tables_as_parameters([materials[k] for k in places])
        given = [(parameters_of(each), counts[k]) for each, k in zip(members, places, strict=True)]
        arrays = {
            name: np.concatenate([np.broadcast_to(values[name], count) for values, count in given])
            for name in given[0][0]
        }
        arrays = {name: values for name, values in arrays.items() if values.any()}
        merged = members[0].with_parameters(arrays.get)
        if takes_arrays(members[0], merged):
            yield places, merged
        else:
            yield from (([place], materials[place]) for place in places)


def _has_lost_state(by_step: State, is_solved: HostArray) -> HostArray:
    """The solved steps (steps, points) in which a number of the state has turned into NaN."""
    is_lost = np.zeros_like(is_solved)
    for array in by_step.values():
        is_new = np.isnan(array[1:]) & ~np.isnan(array[:-1])
        is_lost |= is_new.any(axis=tuple(range(1, array.ndim - 1)))
    return is_lost & is_solved


def _require_solved(
    values: PointValues, is_solved: HostArray, is_lost: HostArray, numbers: HostArray | None
) -> None:
    is_defined = np.isfinite(values.stress).all(axis=1) & ~is_lost
    if (is_solved & is_defined).all():
        return
    step, point = np.argwhere(~(is_solved & is_defined))[0]
    place = f"at step {step}" + ("" if numbers is None else f" of set {numbers[point]}")
    if not is_defined[step, point]:
        shown = ", ".join(f"{each:.6g}" for each in values.strain[step, :, point])
        raise ConvergenceError(
            f"the material returns NaN {place}, for the strain ({shown}). Look for a division by "
            "zero, or a root or logarithm of a negative number; or take smaller steps."
        )
    raise ConvergenceError(
        f"the point finds no strain for the stress that is asked {place}. "
        "Keep the stress within the material's strength, or take smaller steps."
    )
