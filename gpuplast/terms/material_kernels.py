"""A material as the body uses it: a few functions of array code, each run as one kernel."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import Backend
from gpuplast.backend.tracing import Function, Max, Sum, UntraceableError
from gpuplast.backend.unfused import unfused
from gpuplast.errors import notices
from gpuplast.materials import Material, Response, State, voigt
from gpuplast.materials.base import TINY
from gpuplast.materials.hyperelastic.base import stored_energy
from gpuplast.materials.kinds import (
    is_built_in,
    may_read_time,
    sample_of,
    sample_strains,
    varying_parameters,
)
from gpuplast.materials.wrappers.derived import is_derived, slow_notice
from gpuplast.terms.kernel_trials import Trial, require_agreement, results_of

TIME_STEP = "time step"  # its key among the parameters, which no name of theirs can equal

_SAMPLE = 61  # points, so that the last group of lanes is not full
_GUIDE_STIFFENING = 1e-3  # a guide may flow freely where the tangent itself does not


class Points(NamedTuple):
    """What a batch of integration points holds: the first arguments of every material kernel."""

    parameters: dict[str, Array]  # those that vary, and the TIME_STEP if the material may read it
    factor: Array  # of strength reduction, or None
    volumes: Array
    state: State

    def with_floats(self) -> "Points":
        """For array code, which may branch on the factor and the time step."""
        parameters = {name: a if a.ndim else float(a) for name, a in self.parameters.items()}
        factor = self.factor if self.factor is None else float(self.factor)
        return self._replace(parameters=parameters, factor=factor)


class MaterialKernels:
    """The kernels of a material, and of all others with the same `kinds.kernel_key`.

    They are trusted once they agree with the array code on sample points. Else that code runs.
    """

    def __init__(
        self,
        backend: Backend,
        material: Material,
        components: int,
        reduces: bool,
        say: Callable[[str], None] = notices.warning,
    ) -> None:
        """`material` is evaluated, on the host. With `reduces`, its strength will be reduced."""
        self._backend, self._material, self._components = backend, material, components
        self.marks_every_point = material._has_nonlinear_elasticity
        self.takes_time = may_read_time(material)
        self._is_stressed_at_rest = _is_stressed_at_rest(material, components)
        self._is_unbounded = material.unbounded
        self._factor = 1.3 if reduces else None
        self.is_fused, self._say = True, say
        try:
            with np.errstate(all="ignore"):
                self._wanted = self._tried(on_host=True)
            require_agreement(self._tried(on_host=False), self._wanted)
        except UntraceableError as reason:
            self._give_up(reason)

    def run(
        self, function: Function, at: Points, *rest: Any, totals: Array = None, only: Array = None
    ) -> None:
        if self.is_fused:
            self._backend.fused(function, *at, *rest, totals=totals, only=only)
        else:
            unfused(self._backend, function, *at.with_floats(), *rest, totals=totals, only=only)

    def review(self) -> None:
        """Drop the kernels of a user's material whose code now reads other values than it did."""
        if not self.is_fused or is_built_in(self._material):
            return
        try:
            with np.errstate(all="ignore"):
                require_agreement(self._tried(on_host=True), self._wanted)
        except UntraceableError:
            self._give_up("what it computes has changed during the run")

    def update_stress(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        plastic: Array, values: Array,
    ) -> list[Sum]:  # fmt: skip
        """Turn `values` from strains into stresses. Totals: plastic points, and ε : D_elast : ε."""
        material = self.material_with(parameters, factor)
        energy = (material.elastic_stress(values) * values).sum(axis=0) * volumes
        response = material.update(xp, values, state)
        if self._is_stressed_at_rest:  # its equilibrium may have no strain to judge errors by
            energy = energy + 2 * material.elastic_energy(response.stress) * volumes
        values[...], plastic[...] = response.stress, response.plastic
        return [Sum(plastic), Sum(energy)]

    def count_elastic(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        strain: Array,
    ) -> list[Sum]:  # fmt: skip
        """The total of points that `update_stress` has marked as plastic, but that do not yield."""
        response = self.material_with(parameters, factor).update(xp, strain, state)
        return [Sum(response.plastic & (response._yielding == 0))]

    def count_lost_state(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        strain: Array,
    ) -> list[Sum]:  # fmt: skip
        """The total of the numbers in the state that the step turns into NaN."""
        new = self.material_with(parameters, factor).update(xp, strain, state).state
        return [Sum(sum((newly_nan(state[name], new[name]) for name in state), 0 * volumes))]

    def judge_time_step(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        floor: Array, strain: Array,
    ) -> list[Max]:  # fmt: skip
        """The largest ratio of the time step's error to the allowed one, and the largest allowed.

        A point is allowed `floor` at least. A third total is the largest difference in creep
        strain, which a deck's CETOL bounds.
        """
        material = self.material_with(parameters, factor)
        response = material.update(xp, strain, state)
        error, allowed = material.time_error(xp, state, response.state, response.stress)
        difference = material._creep_difference(state, response.state)
        ratio = error / xp.maximum(allowed + 0 * volumes, floor + TINY)
        return [Max(each + 0 * volumes) for each in (ratio, allowed, difference)]

    def plastic_tangent(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        share: Array, strain: Array, out: Array,
    ) -> None:  # fmt: skip
        """share · (D − D_elast), as a triangle. Storing D would cost more than making it again."""
        material = self.material_with(parameters, factor)
        response = material.update(xp, strain, state)
        tangent = symmetric_tangent(xp, material, response)
        elastic = voigt.triangle(xp, material.elastic_tangent(xp, len(strain)))
        out[...] = (voigt.triangle(xp, tangent) - elastic) * (share * response.plastic)

    def unsymmetric_part(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        share: Array, memory: Array, strain: Array, out: Array,
    ) -> None:  # fmt: skip
        """share · what `plastic_tangent` leaves out of D, plus `memory` times the last such."""
        material = self.material_with(parameters, factor)
        response = material.update(xp, strain, state)
        rest = response.tangent() - symmetric_tangent(xp, material, response)
        out[...] = memory * out + rest * (share * response.plastic)

    def commit(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        strain: Array, stress: Array,
    ) -> list[Sum | Max]:  # fmt: skip
        """Accept the step: store its stress and state.

        Totals: elastic energy, plastic work, that times the hardening left, and the largest strain.
        """
        material = self.material_with(parameters, None)
        response = self.material_with(parameters, factor).update(xp, strain, state)
        new = {name: response.state[name].copy() for name in state}  # it may share the old arrays
        stress[...] = response.stress
        work = material.plastic_work(xp, stress, state, new) if "plastic_strain" in state else 0.0
        left = 1.0 if self._is_unbounded else material.hardening_left(xp, new)
        energy = stored_energy(material, stress, new)
        totals = [Sum(each * volumes) for each in (energy, work, work * left)]
        for name, values in state.items():
            values[...] = new[name]
        return [*totals, Max(abs(material._watched_strain(strain, new)).max(axis=0))]

    def apply_elastic_moduli(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        values: Array, moduli: Array,
    ) -> None:  # fmt: skip
        """The elastic stresses for the strains in `values`, or else the triangle of D_elast."""
        material = self.material_with(parameters, None)
        if values is None:
            moduli[...] = voigt.triangle(xp, material.elastic_tangent(xp, self._components))
        else:
            values[...] = material.elastic_stress(values)

    def material_with(self, parameters: State, factor: Array) -> Material:
        """The material at some points, given its varying parameters there, and its reduction."""
        material = self._material.with_parameters(parameters.get)
        if TIME_STEP in parameters:
            material = material._in_step(parameters[TIME_STEP])
        return material if factor is None else material.weakened(factor)

    def _tried(self, on_host: bool) -> list[HostArray]:
        """All that the functions give on a few points, as array code or as kernels."""
        return results_of(self._backend, list(self._trials(on_host)), on_host)

    def _trials(self, on_host: bool) -> Iterator[Trial]:
        """Calls of each function on a few points, in two steps from tiny to huge strains."""
        backend, components, random = self._backend, self._components, np.random.default_rng(0)
        place: Any = np.array if on_host else backend.to_device
        empty = np.empty if on_host else backend.xp.empty
        sample, is_compared = sample_of(self._material, _SAMPLE), not is_derived(self._material)
        varying, state = varying_parameters(sample), sample.initial_state(np, components, _SAMPLE)
        at = Points(
            {name: place(values) for name, values in varying.items()},
            self._factor
            if on_host or not self._factor
            else place(np.array([self._factor]))[0, ...],
            place(random.random(_SAMPLE)),
            {name: place(values) for name, values in state.items()},
        )
        if self.takes_time:
            at.parameters[TIME_STEP] = 0.7 if on_host else place(np.array([0.7]))[0, ...]
        share, every = place(np.array([0.9]))[0, ...], place(np.ones(_SAMPLE, dtype=bool))
        triangle = place(np.zeros((components * (components + 1) // 2, _SAMPLE)))
        for _ in range(2):
            strain = sample_strains(random, components, _SAMPLE)
            yield Trial(
                self.update_stress, at, (every.copy(), place(strain.copy())), {"totals": empty(2)}
            )
            if self._material.can_yield:
                rest: tuple[Any, ...] = share, place(strain), triangle
                yield Trial(self.plastic_tangent, at, rest, {"only": every}, is_compared)
            if self._material._has_guide:
                square = place(np.zeros((components, components, _SAMPLE)))
                rest = share, share, place(strain), square
                yield Trial(self.unsymmetric_part, at, rest, {}, is_compared)
            yield Trial(self.commit, at, (place(strain), place(0 * strain)), {"totals": empty(4)})
        yield Trial(self.apply_elastic_moduli, at, (place(strain.copy()), None), {})
        if varying:
            yield Trial(self.apply_elastic_moduli, at, (None, triangle), {})

    def _give_up(self, reason: object) -> None:
        self.is_fused, self._material = False, self._material._untraced()
        self._say(slow_notice(self._material, reason))


def _is_stressed_at_rest(material: Material, components: int) -> bool:
    """Whether a user's law has a stress at zero strain."""
    if is_built_in(material):
        return False
    sample, zero = sample_of(material, _SAMPLE), np.zeros((components, _SAMPLE))
    with suppress(Exception), np.errstate(all="ignore"):  # the trials will name the error
        stress = sample.update(np, zero, sample.initial_state(np, *zero.shape)).stress
        return bool((abs(stress) > 0).any())
    return False


def newly_nan(old: Array, new: Array) -> Array:
    """By point, how many numbers of a variable have become NaN. A law may start one as NaN."""
    count = 1.0 * ((new != new) & (old == old))
    while count.ndim > 1:
        count = count.sum(axis=0)
    return count


def symmetric_tangent(xp: Namespace, material: Material, response: Response) -> Array:
    if material._has_guide and response._guide:
        elastic = material.elastic_tangent(xp, len(response.stress))
        return (1 - _GUIDE_STIFFENING) * response._guide() + _GUIDE_STIFFENING * elastic
    tangent = response.tangent()
    return tangent if material.symmetric else (tangent + tangent.transpose(1, 0, 2)) / 2
