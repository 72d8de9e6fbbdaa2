"""The row of the history for an accepted step. It is summed on the back end, and read at once."""

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.analysis.loading import Loading
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.recovery import Recovery
from gpuplast.backend.tracing import Max, Sum
from gpuplast.backend.vectors import inner_product
from gpuplast.errors import log
from gpuplast.materials import voigt
from gpuplast.mesh.geometry import largest_rotation
from gpuplast.model.phases import Phase
from gpuplast.model.problem import Problem

SMALL_STRAIN = 0.1


class Monitor:
    def __init__(self, problem: Problem, body: Body, loading: Loading, recovery: Recovery) -> None:
        self._body, self._layout, self._backend = body, body.layout, body.backend
        self._loading, self._arm = loading, problem.nodes.arm
        self.totals = {"dissipation": 0.0, "external_work": 0.0}
        self.largest_strain = self.largest_rotation = 0.0
        self._watches_rotation = problem.model.watch_rotation
        self._warns = problem.model.analysis.type == "load-path"  # a mechanism has no size
        to_device, d = self._backend.to_device, self._layout.dimension

        def shares(dofs: HostArray, weights: HostArray) -> tuple[Array, Array]:
            """Entries of a vector, and the weights (d, entries) that sum them by axis."""
            by_axis = weights * (dofs % d == np.arange(d)[:, None])
            return to_device(self._layout.own_dofs(dofs)), to_device(by_axis)

        def probe(
            cell: int, values: HostArray
        ) -> tuple[tuple[Array, Array], list[tuple[Array, ...]]]:
            nodes, own_nodes = (
                next(mesh.split(np.array([cell])))[1].nodes[0]
                for mesh in (problem.mesh, problem.split.mesh)
            )
            samplers = zip(body.points, recovery.sampler(own_nodes, values), strict=True)
            return shares((nodes[:, None] * d + np.arange(d)).ravel(), np.repeat(values, d)), [
                (own.stress, to_device(points), to_device(weights))
                for own, (points, weights) in samplers
                if len(points)
            ]

        self._probes = {name: probe(*place) for name, place in problem.probes.items()}
        self._references = list(problem.nodes.references)
        self._reference_rows = to_device(self._layout.references)
        is_node = np.arange(self._layout.row_count) < self._layout.node_count
        self._is_node = 1.0 if is_node.all() else to_device(1.0 * is_node[self._layout.user_nodes])
        self.enter(problem.phases.listed[0])

    def enter(self, phase: Phase) -> None:
        to_device, self._all_loads = self._backend.to_device, self._loading.all_loads()
        self._supports = {}
        for name, (entries, weights) in phase.reactions.items():
            if not len(entries):  # it does not act in this stage
                entries, weights = np.zeros(1, dtype=int), np.zeros((len(weights), 1))
            self._supports[name] = to_device(self._layout.own_dofs(entries)), to_device(weights)

    def observe(self, force: Array) -> dict[str, float]:
        """Call it once after each `Body.accept`, while the trial is still the step before."""
        body, d = self._body, self._layout.dimension
        now, overall = body.accepted, self._backend.xp.empty(3)
        nodal = body.nodal(now.displacement)
        by_node = (each.reshape(-1, d).T for each in (self._all_loads, *now, *body.trial, nodal))
        self._backend.fused(_overall, *by_node, self._is_node, totals=overall)
        sums = [overall, body.step_totals]
        for displacement_shares, samplers in self._probes.values():
            sums += [
                self._sum(nodal, *displacement_shares),
                *(self._sum(*each) for each in samplers),
            ]
        if self._references:
            sums.append(nodal.reshape(-1, d).take(self._reference_rows, axis=0))
        reaction = now.internal_force - force if self._supports else None
        sums += [self._sum(reaction, *shares) for shares in self._supports.values()]
        read = iter(self._backend.read(*sums))

        load_work, external_work, largest_square = next(read).tolist()
        elastic_energy, plastic_work, _, strains = next(read).T
        self.totals["dissipation"] += float(plastic_work.sum())
        self.totals["external_work"] += external_work
        self._watch_strain(float(strains.max()))
        if self._watches_rotation:
            self._watch_rotation(self._backend.to_host(nodal).reshape(-1, d))
        row = {
            "load_work": load_work,
            "elastic_energy": float(elastic_energy.sum()),
            **self.totals,
            "max_displacement": largest_square**0.5,
        }
        for name, (_, samplers) in self._probes.items():
            row |= _columns(f"{name}.u", "xyz", next(read))
            stress = np.sum([next(read) for _ in samplers], axis=0)
            row |= _columns(f"{name}.s", voigt.COMPONENTS, stress)
            if len(stress) == 6:  # users write it either way
                row[f"{name}.sxz"] = row[f"{name}.szx"]
            row[f"{name}.mises"] = float(voigt.mises(stress[:, None])[0])
        about, motions = "xyz" if d == 3 else "z", next(read) if self._references else np.empty(0)
        for name, (shift, turn) in zip(self._references, motions.reshape(-1, 2, d), strict=True):
            row |= _columns(f"{name}.u", "xyz", shift) | _columns(
                f"{name}.r", about, turn / self._arm
            )
        for name in self._supports:
            total = next(read)
            row |= _columns(f"{name}.f", "xyz", total[:d]) | _columns(f"{name}.m", about, total[d:])
        return row

    def _sum(self, values: Array, places: Array, weights: Array) -> Array:
        totals = self._backend.xp.empty(len(values if values.ndim > 1 else weights))
        self._backend.fused(inner_product, values.take(places, axis=-1), weights, totals=totals)
        return totals

    def _watch_rotation(self, displacement: HostArray) -> None:
        for part in self._layout.parts:
            own = largest_rotation(
                self._layout.points, part.block.type, part.block.nodes, displacement
            )
            self.largest_rotation = max(self.largest_rotation, own)

    def _watch_strain(self, largest: float) -> None:
        self.largest_strain = max(self.largest_strain, largest)
        if largest > SMALL_STRAIN and self._warns:
            self._warns = False
            cause = "beyond collapse" if self._body.can_collapse else "too large"
            log.warning(
                "A strain of %.3g is outside the small-strain range (up to %g). Unless it is "
                "local, as at a corner, the results from here on are not physical: the load may be "
                "%s, or the units inconsistent.",
                largest,
                SMALL_STRAIN,
                cause,
            )


def _overall(
    xp: Namespace, loads: Array, u: Array, force: Array, earlier_u: Array, earlier_force: Array,
    nodal: Array, is_node: Array,
) -> list[Sum | Max]:  # fmt: skip
    # In equilibrium, the internal force is the loads and the reactions together.
    step_work = ((force + earlier_force) / 2 * (u - earlier_u)).sum(axis=0)
    return [Sum((loads * u).sum(axis=0)), Sum(step_work), Max(is_node * (nodal**2).sum(axis=0))]


def _columns(prefix: str, suffixes: str | tuple[str, ...], values: HostArray) -> dict[str, float]:
    return {prefix + end: value for end, value in zip(suffixes, values.tolist(), strict=False)}
