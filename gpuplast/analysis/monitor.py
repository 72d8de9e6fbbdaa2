"""The row of the history for an accepted step. It is summed on the back end."""

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.analysis.loading import Loading
from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.recovery import Recovery
from gpuplast.errors import log
from gpuplast.materials import voigt
from gpuplast.materials.base import state_at
from gpuplast.model.problem import Problem

SMALL_STRAIN = 0.1


class Monitor:
    def __init__(self, problem: Problem, body: Body, loading: Loading, recovery: Recovery) -> None:
        self._body, self._layout, self._backend = body, body.layout, body.backend
        self._all_loads = loading.force(np.ones_like(loading.factors(0)))
        self.totals = {"dissipation": 0.0, "external_work": 0.0}
        self.largest_strain = 0.0
        self._has_warned = False
        to_device, d = self._backend.to_device, self._layout.dimension

        def shares(dofs: HostArray, weights: HostArray) -> tuple[Array, Array]:
            """Entries of a vector, and the weights (d, entries) that sum them by axis."""
            by_axis = weights * (dofs % d == np.arange(d)[:, None])
            return to_device(self._layout.own_dofs(dofs)), to_device(by_axis)

        self._probes = {
            name: (
                shares((nodes[:, None] * d + np.arange(d)).ravel(), np.repeat(values, d)),
                [
                    tuple(map(to_device, recovery.sampler(p, nodes, values)))
                    for p in body.layout.parts
                ],
            )
            for name, (nodes, values) in problem.probes.items()
        }
        supports = problem.actions.named_supports
        claims = np.bincount(np.concatenate([[0], *supports.values()])[1:])
        self._supports = {name: shares(dofs, 1 / claims[dofs]) for name, dofs in supports.items()}

    def observe(self, force: Array) -> dict[str, float]:
        """Call it once after each `Body.accept`, while the trial is still the step before."""
        now, before, dot = self._body.accepted, self._body.trial, self._backend.dot
        elastic_energy, plastic_work = self._energies()
        self.totals["dissipation"] += plastic_work
        # In equilibrium, the internal force is the loads and the reactions together.
        mean_force = (now.internal_force + before.internal_force) / 2
        self.totals["external_work"] += dot(mean_force, now.displacement - before.displacement)
        self._watch_strain()
        row = {
            "plastic_points": self._body.plastic_count(now),
            "load_work": dot(self._all_loads, now.displacement),
            "elastic_energy": elastic_energy,
            **self.totals,
            "max_displacement": float(self._largest_length(now.displacement)),
        }
        for name, (displacement_shares, samplers) in self._probes.items():
            by_part = zip(now.points, samplers, strict=True)
            stress = np.sum([self._sum(own.stress, *sampler) for own, sampler in by_part], axis=0)
            row |= _columns(f"{name}.u", "xyz", self._sum(now.displacement, *displacement_shares))
            row |= _columns(f"{name}.s", voigt.COMPONENTS, stress)
            if len(stress) == 6:  # users write it either way
                row[f"{name}.sxz"] = row[f"{name}.szx"]
            row[f"{name}.mises"] = float(voigt.mises(stress[:, None])[0])
        for name, reaction_shares in self._supports.items():
            row |= _columns(
                f"{name}.f", "xyz", self._sum(now.internal_force - force, *reaction_shares)
            )
        return row

    def _sum(self, values: Array, places: Array, weights: Array) -> HostArray:
        return self._backend.to_host((values.take(places, axis=-1) * weights).sum(axis=-1))

    def _largest_length(self, vector: Array) -> Array:
        return (vector * vector).reshape(-1, self._layout.dimension).sum(axis=1).max() ** 0.5

    def _energies(self) -> tuple[float, float]:
        body, elastic, plastic = self._body, 0.0, 0.0
        for part, new, old in zip(
            self._layout.parts, body.accepted.points, body.trial.points, strict=True
        ):
            for chunk in self._layout.point_chunks(part):
                material, stress = part.material.at(chunk), new.stress[:, chunk]
                elastic += (material.elastic_energy(stress) * part.volumes[chunk]).sum()
                if "plastic_strain" in new.state:
                    states = state_at(old.state, chunk), state_at(new.state, chunk)
                    work = material.plastic_work(self._backend.xp, stress, *states)
                    plastic += (work * part.volumes[chunk]).sum()
        return float(elastic), float(plastic)

    def _watch_strain(self) -> None:
        largest = max(
            max(float(strain.max()), -float(strain.min())) for strain in self._body.strains
        )
        self.largest_strain = max(self.largest_strain, largest)
        if largest > SMALL_STRAIN and not self._has_warned:
            self._has_warned = True
            log.warning(
                "A strain of %.3g is outside the small-strain range (up to %g). Unless it is "
                "local, as at a corner, the results from here on are not physical: the load may be "
                "beyond collapse, or the units inconsistent.",
                largest,
                SMALL_STRAIN,
            )


def _columns(prefix: str, suffixes: str | tuple[str, ...], values: HostArray) -> dict[str, float]:
    return {prefix + end: value for end, value in zip(suffixes, values.tolist(), strict=False)}
