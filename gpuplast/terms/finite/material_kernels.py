"""The kernels of a material at finite strain. They work on the law's own strain and stress."""

from collections.abc import Callable, Iterator

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend import Backend
from gpuplast.backend.tracing import Max, Sum
from gpuplast.materials import Material, State, voigt
from gpuplast.materials.finite import laws
from gpuplast.materials.wrappers.derived import is_derived
from gpuplast.terms.kernel_trials import Trial
from gpuplast.terms.material_kernels import MaterialKernels, symmetric_tangent


class FiniteKernels(MaterialKernels):
    """No point has the elastic tangent once it has moved, so every point counts as marked."""

    def __init__(
        self, backend: Backend, material: Material, components: int, reduces: bool,
        say: Callable[[str], None], is_thin: bool,
    ) -> None:  # fmt: skip
        self._is_thin, self.can_flow = is_thin, laws.can_flow(material, components)
        super().__init__(backend, material, components, reduces, say)
        self.marks_every_point = True

    def update_stress(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        plastic: Array, values: Array,
    ) -> list[Sum]:  # fmt: skip
        _, energy = super().update_stress(xp, parameters, factor, volumes, state, plastic, values)
        return [Sum(xp.ones_like(volumes)), energy]

    def count_elastic(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        strain: Array,
    ) -> list[Sum]:  # fmt: skip
        response = self.material_with(parameters, factor).update(xp, strain, state)
        return [Sum((response.plastic if response._yielding is None else response._yielding) == 0)]

    def stress_and_tangent(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        values: Array, out: Array,
    ) -> None:  # fmt: skip
        """Turn `values` from strains into stresses, and give `out` the triangle of the whole D."""
        material = self.material_with(parameters, factor)
        response = material.update(xp, values.copy(), state)
        tangent = material.elastic_tangent(xp, len(values))
        if material.can_yield:
            tangent = xp.where(response.plastic, symmetric_tangent(xp, material, response), tangent)
        values[...], out[...] = response.stress, voigt.triangle(xp, tangent)

    def thin(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        strain: Array,
    ) -> None:  # fmt: skip
        """Give the `strain` of a plate its zz."""
        strain[2] = laws.thinning(xp, self.material_with(parameters, factor), strain, state)

    def commit_with_flow(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        flow: Array, strain: Array, stress: Array,
    ) -> list[Sum | Max]:  # fmt: skip
        """`commit`, which also gives the step's inelastic strain, and a plate's `strain` its zz."""
        material, count = self.material_with(parameters, factor), len(strain)
        before = laws.inelastic_strain(material, state, count)
        if self._is_thin:
            self.thin(xp, parameters, factor, volumes, state, strain)
        totals = self.commit(xp, parameters, factor, volumes, state, strain, stress)
        if self.can_flow:
            flow[...] = laws.inelastic_strain(material, state, count) - before
        return totals

    def _trials(self, on_host: bool) -> Iterator[Trial]:
        zeros, count = np.zeros if on_host else self._backend.xp.zeros, self._components
        for trial in super()._trials(on_host):
            if trial.function == self.update_stress:
                strain = trial.rest[-1].copy()
                rest = strain, zeros((count * (count + 1) // 2, strain.shape[1]))
                is_compared = not is_derived(self._material)
                yield Trial(self.stress_and_tangent, trial.at, rest, {}, is_compared)
            if trial.function == self.commit:
                strain, stress = trial.rest
                arrays = zeros(strain.shape), strain.copy(), stress
                yield trial._replace(function=self.commit_with_flow, rest=arrays)
            elif trial.function != self.plastic_tangent:
                yield trial
