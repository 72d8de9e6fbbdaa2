"""The row of the history for an accepted step. It is summed on the back end, and read at once."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.tracing import Max, Sum
from gpuplast.backend.vectors import inner_product
from gpuplast.errors import log
from gpuplast.materials import voigt
from gpuplast.materials.principal import principal
from gpuplast.mesh.geometry import largest_rotation
from gpuplast.model.model import Model, is_ground
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage
from gpuplast.results.columns import named
from gpuplast.results.fields import Fields
from gpuplast.results.maxima import is_active_node, largest_at_points
from gpuplast.terms.body import Body

if TYPE_CHECKING:
    from gpuplast.results.reports import Reports
    from gpuplast.results.sections import Resultant

SMALL_STRAIN = 0.1


class _Probe(NamedTuple):
    displacement: tuple[Array, Array]  # entries, and the weights (d, entries) that sum them
    samplers: list[tuple[Array, Array, Array]]  # stresses, points and weights
    water: dict[str, float]


class Monitor:
    """Sums the energies, probes, reference points and reactions of each accepted step."""

    def __init__(
        self, problem: Problem, body: Body, fields: Fields, all_loads: Array,
        reports: "Reports | None" = None,
    ) -> None:  # fmt: skip
        """`reports` has the model's sections, lines and diagrams, if there are any."""
        self._body, self._layout, self._backend = body, body.layout, body.backend
        self._problem, self._fields, self.reports = problem, fields, reports
        self._stage_places = {each: place for place, each in enumerate(problem.stages.listed)}
        self.totals = {"dissipation": 0.0, "external_work": 0.0}
        self.largest_strain = self.largest_rotation = 0.0
        self._watches_rotation = problem.model.watch_rotation
        is_path = problem.model.analysis.type == "load-path"  # a mechanism has no size
        self._warns = is_path and not problem.kinematics.is_finite
        self._far = SMALL_STRAIN * problem.mesh.diagonal  # a motion at which to look for rotation
        self._references, self._arm = list(problem.nodes.references), problem.nodes.arm
        self._reference_rows = self._backend.to_device(self._layout.references.clip(min=0))
        self._ranks, self._alone = self._backend.ranks, self._backend.alone()
        bolts, d = problem.stages.constraints.bolts, self._layout.dimension
        self._unreported = {bolt.reference for bolt in bolts if bolt._owns_reference}
        self._bolts = {  # the entry of q that is each one's shortening
            bolt.name: self._layout.owned_terms(
                np.array([d * problem.nodes.references[str(bolt.reference)]]), np.ones((1, 1))
            )
            for bolt in bolts
            if bolt.name is not None
        }
        self._tilts = {  # until they have warned
            bolt: self._layout.owned_terms(*bolt._tilt(problem.mesh))
            for bolt in bolts
            if problem.kinematics.is_finite
        }
        self._slip_watch = None  # until it has warned
        has_size = is_path or problem.model.analysis.type == "arc-length"
        if has_size and problem.bars and len(problem.bars.chains.slipping):
            from gpuplast.results.bars import SlipWatch

            self._slip_watch = SlipWatch(problem, body)
        self.enter(problem.stages.first, all_loads)

    def enter(self, resolved: ResolvedStage, all_loads: Array) -> None:
        """Go to a stage, after the body and the fields. `all_loads` are its loads at factor 1."""
        layout, to_device, active = self._layout, self._backend.to_device, resolved.active
        self._all_loads, self.stage = all_loads, self._stage_places.get(resolved, 0)
        if self.reports:
            self.reports.enter(self.stage, resolved)
        if resolved.gap_loads is not None:  # their work is that on u, gaps included
            self._all_loads = all_loads + layout.from_user(resolved.gap_loads)
        is_node = is_active_node(layout, active)
        self._is_node = 1.0 if is_node.all() else to_device(1.0 * is_node[layout.user_nodes])
        self._probes = {name: self._probe(active, place) for name, place in active.probes.items()}
        self._supports = {
            name: layout.owned_terms(*shares) for name, shares in resolved.reactions.items()
        }

    def numbers(self) -> dict[str, Any]:
        """What a checkpoint must hold of the history's running totals."""
        return {
            "totals": self.totals,
            "largest_strain": self.largest_strain,
            "largest_rotation": self.largest_rotation,
            **(self.reports.numbers() if self.reports else {}),
        }

    def restore(self, numbers: dict[str, Any]) -> None:
        self.totals, self.largest_strain = numbers["totals"], numbers["largest_strain"]
        self.largest_rotation = numbers["largest_rotation"]
        if self.reports:
            self.reports.restore(numbers)

    @property
    def resultants(self) -> "dict[str, Resultant]":
        """What passed through each section in the last step that was observed."""
        return self.reports.resultants if self.reports else {}

    def _probe(self, active: ActiveCells, place: tuple[int, HostArray] | None) -> _Probe:
        """How a probe reads its values. A probe whose cell is absent reads zeros."""
        to_device, d, gravity = self._backend.to_device, self._layout.dimension, active.gravity
        cell, values = place or (int(active.present.argmax()), None)
        nodes, split_nodes = (
            next(mesh.split(np.array([cell])))[1].nodes[0]
            for mesh in (self._problem.mesh, active.split.mesh)
        )
        values = np.zeros(len(nodes)) if values is None else values
        dofs = (nodes[:, None] * d + np.arange(d)).ravel()
        samplers = zip(
            self._body.solid.points, self._fields.recovery.sampler(split_nodes, values), strict=True
        )
        water = {}
        if gravity and self._problem.model.water:
            water["pore_pressure"] = (
                gravity.pressure_in(nodes[None], values[None]).item() if place else 0.0
            )
        if gravity and gravity.seepage:
            water["head"] = float(gravity.seepage.heads[nodes] @ values)
        return _Probe(
            self._layout.owned_terms(dofs, np.kron(values, np.eye(d))),
            [
                (points.stress, to_device(at), to_device(shares))
                for points, (at, shares) in samplers
                if len(at)
            ],
            water,
        )

    def observe(self, force: Array, water_share: float) -> dict[str, float]:
        """The history's columns. Call it once after `Body.accept`, before the next trial."""
        body, d = self._body, self._layout.dimension
        now, overall = body.accepted, self._backend.xp.empty(3)
        slips = [self._slip_watch.slips()] if self._slip_watch else []  # it overwrites `nodal`
        shown, nodal = body.displacement(), body.nodal_displacement()
        force_now, earlier_force = body.outer_forces()
        states = now.displacement, force_now, body.trial.displacement, earlier_force
        by_node = (each.reshape(-1, d).T for each in (self._all_loads, shown, *states, nodal))
        self._backend.fused(_overall, *by_node, self._is_node, totals=overall)
        sums = [overall, body.step_totals, largest_at_points(body)]
        for displacement_shares, samplers, _ in self._probes.values():
            sums += [
                self._sum(nodal, *displacement_shares),
                *(self._sum(*each) for each in samplers),
            ]
        if self._references:
            sums.append(nodal.reshape(-1, d).take(self._reference_rows, axis=0))
        reaction = body.support_forces(force) if self._supports else None
        sums += [self._sum(reaction, *shares) for shares in self._supports.values()]
        sums += [self._sum(each, *entry) for entry in self._bolts.values() for each in now]
        sums += [self._sum(nodal, *shares) for shares in self._tilts.values()]
        reporting = [term for term in body.terms if term.history_columns]
        sums += [term.history_values for term in reporting]
        sums += slips
        read = iter(self._backend.read(*sums))

        load_work, external_work, largest_square = next(read).tolist()
        summed, by_batch = self._ranks.reduce, next(read)
        elastic_energy, plastic_work = summed(by_batch[:, :2].sum(axis=0)).tolist()
        self.totals["dissipation"] += plastic_work
        self.totals["external_work"] += external_work
        self._watch_strain(self._ranks.reduce(float(by_batch[:, 3].max()), "max"))
        if self._watches_rotation:
            self.largest_rotation = max(self.largest_rotation, self._rotation(nodal))
        elif self._warns and largest_square > self._far**2:
            self._far = 2 * largest_square**0.5  # so a body that only slides costs little
            self._warn_of_rotation(self._rotation(nodal))
        mises, plastic_strain = self._ranks.reduce(next(read).max(axis=0), "max").tolist()
        row = {
            **({"stage": self.stage + 1} if names_stages(self._problem.model) else {}),
            "load_work": load_work,
            "elastic_energy": elastic_energy,
            **self.totals,
            "max_displacement": largest_square**0.5,
            "max_mises": mises,
            "max_plastic_strain": plastic_strain,
        }
        for name, (_, samplers, water) in self._probes.items():
            row |= _columns(f"{name}.u", "xyz", summed(next(read)))
            stress = summed(sum((next(read) for _ in samplers), np.zeros(2 * d)))
            row |= _columns(f"{name}.s", voigt.COMPONENTS, stress)
            if len(stress) == 6:  # users write it either way
                row[f"{name}.sxz"] = row[f"{name}.szx"]
            row[f"{name}.mises"] = float(voigt.mises(stress[:, None])[0])
            if is_ground(self._problem.model):
                row |= _columns(f"{name}.s", "123", principal(np, stress[:, None])[0][:, 0])
            for key, value in water.items():
                row[f"{name}.{key}"] = value * (water_share if key == "pore_pressure" else 1)
        about, motions = "xyz" if d == 3 else "z", np.empty(0)
        if self._references:
            motions = summed(next(read) * self._layout.owns(self._layout.references)[:, None])
        for name, (shift, turn) in zip(self._references, motions.reshape(-1, 2, d), strict=True):
            if name in self._unreported:
                continue
            row |= _columns(f"{name}.u", "xyz", shift) | _columns(
                f"{name}.r", about, turn / self._arm
            )
        for name in self._supports:
            total = summed(next(read))
            row |= _columns(f"{name}.f", "xyz", total[:d]) | _columns(f"{name}.m", about, total[d:])
        for name in self._bolts:
            row |= {f"{name}.{key}": summed(next(read)).item() for key in ("shortening", "force")}
        for bolt in list(self._tilts):
            if bolt._warns_of_tilt(summed(next(read))):
                del self._tilts[bolt]
        for term in reporting:
            row |= zip(
                term.history_columns,
                term.history_row(next(read), self._ranks).tolist(),
                strict=True,
            )
        if self._slip_watch and self._slip_watch.warns(next(read)):
            self._slip_watch = None
        return row

    def _sum(self, values: Array, places: Array, weights: Array) -> Array:
        """This rank's share of the sums of `values` at `places`, with those weights."""
        totals = self._backend.xp.empty(len(values if values.ndim > 1 else weights))
        self._alone.fused(inner_product, values.take(places, axis=-1), weights, totals=totals)
        return totals

    def _rotation(self, nodal: Array) -> float:
        """The largest rotation in any cell. It is found on the host."""
        layout, largest = self._layout, 0.0
        displacement = self._backend.to_host(nodal).reshape(-1, layout.dimension)
        for block in self._body.solid.present:
            cells = block.connectivity.type, block.connectivity.nodes
            largest = max(largest, largest_rotation(layout.points, *cells, displacement))
        return float(self._ranks.reduce(largest, "max"))

    def _warn_of_rotation(self, rotation: float) -> None:
        if rotation > SMALL_STRAIN:
            self._far = np.inf
            log.warning(
                "The body turns by up to %.0f°, but equilibrium is found on its undeformed shape. "
                "So the results from here on are doubtful, and need finite strain (NLGEOM). Set "
                'model.strain = "finite".',
                np.degrees(rotation),
            )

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


def names_stages(model: Model) -> bool:
    """Whether results name the model's stages. Those of a deck only stand for its steps."""
    return bool(model.stages) and not model._source


def _overall(
    xp: Namespace, loads: Array, shown: Array, u: Array, force: Array, earlier_u: Array,
    earlier_force: Array, nodal: Array, is_node: Array,
) -> list[Sum | Max]:  # fmt: skip
    # In equilibrium, the internal force is the loads and the reactions together.
    step_work = ((force + earlier_force) / 2 * (u - earlier_u)).sum(axis=0)
    return [Sum((loads * shown).sum(axis=0)), Sum(step_work), Max(is_node * (nodal**2).sum(axis=0))]


def _columns(prefix: str, suffixes: str | tuple[str, ...], values: HostArray) -> dict[str, float]:
    return named(prefix, suffixes, values.tolist())
