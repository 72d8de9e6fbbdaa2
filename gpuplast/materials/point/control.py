"""One step of many separate points, each component under strain control or stress control."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import select_backend
from gpuplast.backend.tracing import UntraceableError
from gpuplast.backend.tracing.elimination import solved
from gpuplast.errors import say_once
from gpuplast.materials.base import TINY, Material, State
from gpuplast.materials.kinds import is_built_in, kernel_key, varying_parameters
from gpuplast.materials.roots import damped_newton
from gpuplast.materials.temperature.heated import PRESENT, at_temperature
from gpuplast.materials.wrappers.derived import is_derived, slow_notice

_TOLERANCE = 1e-12  # of the stresses
_STIFFENING = 1e-12  # the share of the elastic moduli that keeps a perfectly plastic point regular
_GROWTH = 10.0  # of the strain in one iteration, at most
_COMPILATION = 100  # steps of array code that take about as long
_TRACING = 20  # likewise, for deriving a tangent anew at each temperature
_POINTS_PER_CALL = 500  # for which NumPy's arithmetic costs as much as calling it
_SAMPLE = 256


class PointValues(NamedTuple):
    """What points hold at the start and after each step: arrays (1 + steps, ..., points)."""

    strain: Array
    stress: Array
    state: State


@dataclass(frozen=True, eq=False)
class _MixedControl:
    """The step of a prepared material, as array code that can become one kernel."""

    material: Material
    by_stress: tuple[bool, ...]
    """For each component, whether its stress is given, and not its strain."""
    may_flow: bool = True

    _by_time_step: dict[float | None, "_MixedControl"] = field(default_factory=dict, init=False)

    def step(
        self, xp: Namespace, parameters: State, time_step: Array, target: Array, old_strain: Array,
        old_stress: Array, old_state: State, strain: Array, stress: Array, state: State,
        is_solved: Array,
    ) -> None:  # fmt: skip
        """Go from the old values to the `target`, by Newton's method after an elastic guess."""
        material = self.material.with_parameters(parameters.get) if parameters else self.material
        if time_step is not None:
            material = material._in_step(time_step)
        free = [k for k, is_free in enumerate(self.by_stress) if is_free]
        reached = xp.stack([old_strain[k] if k in free else row for k, row in enumerate(target)])
        is_solved[...] = True
        if free:
            elastic = material.elastic_tangent(xp, len(target)) + xp.zeros_like(target[0])
            predicted = old_stress + material.elastic_stress(reached - old_strain)
            scale = abs(predicted).max(axis=0) + abs(target[free]).max(axis=0)
            scale = scale + 1e-3 * (abs(elastic[0]) * abs(reached)).sum(axis=0)
            first = solved(xp, elastic[free][:, free], (target - predicted)[free][:, None])[:, 0]

            def newton_step(unknowns: Array) -> tuple[Array, Array]:
                trial = reached.copy()
                trial[free] = unknowns
                response = material.update(xp, trial, old_state)
                misfit = (target - response.stress)[free]
                if not self.may_flow:
                    misfit = xp.where(has_flowed(old_state, response.state), xp.nan, misfit)
                moduli = (response.tangent() + _STIFFENING * elastic)[free][:, free]
                step = solved(xp, moduli, misfit[:, None])[:, 0]
                most = _GROWTH * (abs(trial).max(axis=0) + scale / elastic[0, 0])
                step = step * xp.minimum(most / xp.maximum(abs(step).max(axis=0), TINY), 1.0)
                return misfit / xp.maximum(_TOLERANCE * scale, TINY), step

            found = damped_newton(xp, newton_step, reached[free], is_solved.copy(), first)
            reached[free], is_solved[...] = found
        response = material.update(xp, reached, old_state)
        strain[...], stress[...] = reached, response.stress
        for name, values in state.items():
            values[...] = response.state[name]

    def step_in_arrays(self, parameters: State, time_step: float | None, *arguments: Any) -> None:
        """`step` as array code. One material serves equal time steps, and so keeps its traces."""
        if time_step not in self._by_time_step:
            material = self.material if time_step is None else self.material._in_step(time_step)
            self._by_time_step[time_step] = replace(self, material=material)
        self._by_time_step[time_step].step(
            np, parameters if PRESENT in parameters else {}, None, *arguments
        )


def follow(
    material: Material, by_stress: tuple[bool, ...], targets: HostArray, start: HostArray,
    state: State, may_flow: bool = True, time_steps: HostArray | None = None,
    temperatures: HostArray | None = None,
) -> tuple[PointValues, HostArray]:  # fmt: skip
    """Take points from the strain `start` and their `state` through `targets` (steps, 6, points).

    Returns their values at the start and after each step, and where each step was solved.

    A kernel is compiled once array code has spent about as long on this kind of step as that takes.
    It is kept for later calls, so a fit pays for it once.
    """
    steps, components, points = targets.shape
    control, by_step = _MixedControl(material, by_stress, may_flow), (time_steps, temperatures)
    kept = _kept((kernel_key(material, components), by_stress, may_flow))
    is_retraced = temperatures is not None and is_derived(material)
    kept.work += steps * (1 + points / _POINTS_PER_CALL + _TRACING * is_retraced)
    if kept.work >= _COMPILATION and kept.is_traceable:
        kept.launch = kept.launch or partial(select_backend("cpu").fused, control.step)
        try:
            found = _walk(kept.launch, material, targets, start, state, *by_step)
            if is_built_in(material) or _is_the_array_codes(material, *found, *by_step):
                return found
            kept.launch = None  # its code reads a value that has changed since it was traced
        except UntraceableError as reason:
            kept.is_traceable = False
            say_once(slow_notice(material, reason))
    if not kept.is_traceable:
        control = replace(control, material=material._untraced())
    return _walk(control.step_in_arrays, material, targets, start, state, *by_step)


def has_flowed(old: State, new: State) -> Array:
    """Where the plastic strain differs between two states."""
    if "plastic_strain" not in old:
        return False
    return (new["plastic_strain"] != old["plastic_strain"]).any(axis=0)


@dataclass
class _Kept:
    """What is remembered of one kind of step."""

    work: float = 0.0  # in steps of one point
    is_traceable: bool = True
    launch: Callable[..., None] | None = None


@lru_cache(maxsize=32)
def _kept(kind: Hashable) -> _Kept:
    return _Kept()


def _walk(
    step: Callable[..., None], material: Material, targets: HostArray, start: HostArray,
    first_state: State, time_steps: HostArray | None, temperatures: HostArray | None,
) -> tuple[PointValues, HostArray]:  # fmt: skip
    def by_step(first: HostArray) -> HostArray:
        return np.repeat(first[None], 1 + len(targets), axis=0)

    targets, parameters = np.ascontiguousarray(targets), varying_parameters(material)
    is_solved = np.ones(targets[:, 0].shape, dtype=bool)
    with np.errstate(all="ignore"):
        first_stress = material.update(np, start, first_state).stress  # it only guides a guess
        strain, stress = by_step(start), by_step(np.nan_to_num(first_stress))
        state = {name: by_step(values) for name, values in first_state.items()}
        rows = [
            (strain[k], stress[k], {name: values[k] for name, values in state.items()})
            for k in range(len(strain))
        ]
        for k, (old, new) in enumerate(pairwise(rows)):
            time_step = None if time_steps is None else float(time_steps[k])
            if temperatures is not None:
                parameters[PRESENT] = np.full(start.shape[1], temperatures[k])
            step(parameters, time_step, targets[k], *old, *new, is_solved[k])
            if not is_solved[k].all():
                break
    return PointValues(strain, stress, state), is_solved


def _is_the_array_codes(
    material: Material, found: PointValues, is_solved: HostArray, time_steps: HostArray | None,
    temperatures: HostArray | None,
) -> bool:  # fmt: skip
    """Whether a material's array code repeats a kernel's stresses, at a sample of the steps."""
    taken = is_solved[: 1 + np.append(is_solved.all(axis=1), False).argmin()]
    picks = np.linspace(0, taken.size - 1, min(_SAMPLE, taken.size)).astype(int)
    before, at = np.divmod(picks, taken.shape[1])
    state = {name: np.moveaxis(each[before, ..., at], 0, -1) for name, each in found.state.items()}
    strain, stress = (each[before + 1, :, at].T for each in (found.strain, found.stress))
    with np.errstate(all="ignore"):
        sample = material.at(at)
        sample = sample if time_steps is None else sample._in_step(time_steps[before])
        sample = sample if temperatures is None else at_temperature(sample, temperatures[before])
        wanted = sample.update(np, strain, state).stress
    return not (abs(wanted - stress) > 1e-9 * np.nan_to_num(abs(wanted)).max()).any()
