"""The accepted state as values at the nodes, in the user's numbering."""

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.recovery import Recovery
from gpuplast.materials import voigt
from gpuplast.materials.hyperelastic.base import ENERGY
from gpuplast.materials.principal import principal
from gpuplast.materials.soil import Ground
from gpuplast.model.model import Model, is_ground
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.terms.body import Body

_TENSORS = ("plastic_strain", "back_stress")
ACCUMULATED = "equivalent_plastic_strain"
_PRINCIPAL = ("principal_stress_1", "principal_stress_2", "principal_stress_3")


class Fields:
    """The nodal fields of the active cells of one stage at a time. Other nodes have zeros."""

    def __init__(self, model: Model, body: Body, active: ActiveCells) -> None:
        self._body, self._model = body, model
        self._is_ground = is_ground(model) or any(isinstance(m, Ground) for m in model.materials)
        self.enter(active)

    def enter(self, active: ActiveCells) -> None:
        if active is not vars(self).get("active"):
            body, self.active = self._body, active
            self.recovery = Recovery(
                body.layout, active.split.mesh, self._model.output.recovery, body.solid.present
            )
            self._sources = active.split.sources[self.recovery.nodes]
            self._rows = body.backend.to_device(body.layout.rows_of_user[self._sources])
            self._whole = int(np.count_nonzero(self.numbers < body.layout.node_count))

    @property
    def numbers(self) -> HostArray:
        """The nodes of `active.split` that this rank has, in rising order."""
        return np.arange(self.active.split.mesh.node_count)[self.recovery.nodes]

    def gathered(self, fields: dict[str, HostArray]) -> dict[str, HostArray]:
        """The fields of all ranks as one. Only the first rank gets any rows."""
        ranks = self._body.backend.ranks
        if ranks.size == 1:
            return fields
        count = 0 if ranks.index else self.active.split.mesh.node_count
        whole = {name: np.empty((count, *rows.shape[1:])) for name, rows in fields.items()}
        for nodes, piece in ranks.in_turn((self.numbers, fields)):
            for name, values in piece.items():
                whole[name][nodes] = values
        return whole

    def nodal(
        self, force: Array, water_share: float, mechanism: Array = None
    ) -> dict[str, HostArray]:
        """The fields by name: vectors (nodes, d), and tensors (nodes, 6) with tensorial shears.

        After the nodes come their copies on the seams between materials, as in `active.split`.
        They are made on the back end, side by side in one array, which then crosses to the host.
        """
        body, recovery = self._body, self.recovery
        layout, backend, d, count = body.layout, body.backend, body.layout.dimension, recovery.count
        shapes: dict[str, tuple[int, ...]] = {
            "displacement": (d,), "stress": (6,), "mises": (), "plastic_strain": (6,),
            ACCUMULATED: (), "back_stress": (6,), "reaction": (d,),
        }  # fmt: skip
        # A user's material may keep scalars of its own, such as a damage.
        states = body.solid.shown_states(body.nodal(body.accepted.displacement))
        scalars = {name for state in states for name, array in state.items() if array.ndim == 1}
        user_scalars = sorted(scalars.union(*backend.ranks.listed(scalars)) - shapes.keys())
        shapes |= dict.fromkeys([*user_scalars, *_PRINCIPAL * self._is_ground], ())
        shapes |= {} if mechanism is None else {"mechanism": (d,)}
        ends = np.cumsum([count * np.prod(shape, dtype=int) for shape in shapes.values()]).tolist()

        def views(joined: Array) -> dict[str, Array]:
            bounds = zip(shapes.items(), [0, *ends], ends, strict=False)
            return {name: joined[a:b].reshape(-1, *shape) for (name, shape), a, b in bounds}

        joined = backend.xp.empty(ends[-1])
        fields = views(joined)
        recovery.nodal([points.stress for points in body.solid.points], fields["stress"])
        for name in (*_TENSORS, ACCUMULATED, *user_scalars):
            values = [state.get(name) for state in states]
            recovery.nodal(values, fields[name].reshape(count, -1))
        backend.fused(
            _derive,
            *(fields[name].T for name in ("stress", "plastic_strain", ACCUMULATED, "mises")),
        )
        if ENERGY in fields:
            backend.fused(_keep_from_undershooting, fields[ENERGY])
        if self._is_ground:
            backend.fused(_principal, fields["stress"].T[: 2 * d], *map(fields.get, _PRINCIPAL))

        def put(name: str, nodal: Array) -> None:
            backend.copy(backend.take_rows(nodal.reshape(-1, d), self._rows), fields[name])

        put("displacement", body.nodal_displacement())
        put("reaction", layout.update_ghosts(body.reaction(force)))
        if mechanism is not None:
            put("mechanism", body.nodal_change(mechanism))
        fields["reaction"][self._whole :] = 0.0  # a force must not count twice
        return self._completed(views(backend.to_host(joined)), water_share)

    def _completed(self, fields: dict[str, HostArray], water_share: float) -> dict[str, HostArray]:
        active, gravity = self.active, self.active.gravity
        if gravity and self._model.water:
            fields["pore_pressure"] = water_share * np.maximum(gravity.levels, 0)[self._sources]
        if gravity and gravity.seepage:
            fields["head"] = gravity.seepage.heads[self._sources]
        if self._model.contacts or self._model.interfaces:
            from gpuplast.results.contact import contact_fields

            fields |= {name: at[self._sources] for name, at in contact_fields(self._body).items()}
        if not active.is_whole:
            rows = self._body.layout.whole_row_count
            is_absent = active.absent_rows(rows, active.mesh.node_count)[self._sources]
            for values in fields.values():
                values[is_absent] = 0.0
        return fields


def _derive(xp: Namespace, stress: Array, strain: Array, accumulated: Array, mises: Array) -> None:
    mises[...] = voigt.mises(stress)
    strain[3:] /= 2
    accumulated[...] = xp.maximum(accumulated, 0)


def _keep_from_undershooting(xp: Namespace, energy: Array) -> None:
    energy[...] = xp.maximum(energy, 0)


def _principal(xp: Namespace, stress: Array, *out: Array) -> None:
    for field, values in zip(out, principal(xp, stress)[0], strict=True):
        field[...] = values
