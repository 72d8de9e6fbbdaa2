"""The unknowns q of a body, and the way to its nodal displacements u and back from its forces."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import Mapping
from gpuplast.backend import Backend


class Configuration(NamedTuple):
    displacement: Array
    internal_force: Array


class Unknowns:
    """The part of a `Body` that knows the constraints and the ranks, but no term.

    With a `mapping`, displacements and forces are those of q, unless they are called nodal.
    """

    def __init__(
        self, layout: Layout, backend: Backend, nodal_free: Array, mapping: Mapping | None,
        turns: bool,
    ) -> None:  # fmt: skip
        """`turns` says that reference points have finite rotations."""
        self.layout, self.backend, self.mapping, self._halo = layout, backend, mapping, layout.halo
        xp, size = backend.xp, layout.size
        self.nodal_free = nodal_free  # the rows of u that take stiffness
        self.free = nodal_free.copy()
        self.accepted, self.trial = (
            Configuration(xp.zeros(size), xp.zeros(size)) for _ in range(2)
        )
        self._nodal = Configuration(xp.zeros(size), xp.zeros(size)) if mapping else self.trial
        self._ghosted = xp.zeros(size) if self._halo else None
        self._origin: Array = None  # from which displacements are reported
        self._turns = turns
        self._nodal_origin: Array = None  # that of u, where it is not linear in q
        self._fitted_turns = xp.zeros(size) if self._turns else None  # see `FitLayer`

    # From q to u

    def nodal(self, displacement: Array) -> Array:
        """u for q, in an array that lasts until the next call."""
        return self.displace(displacement, self._nodal.displacement)

    def displace(self, displacement: Array, out: Array) -> Array:
        """u for q: in `out`, if there is a mapping."""
        displacement = self._with_ghosts(displacement)
        if not self.mapping:
            return displacement
        if self._halo and self.mapping.has_fits:
            self._halo.update_ghosts(self._fitted_turns)
        return self.mapping.displace(displacement, out, self._fitted_turns)

    def nodal_change(self, direction: Array) -> Array:
        """The change of u for a small one of q, at the trial. It lasts until the next call."""
        direction = self._with_ghosts(direction)
        return self.mapping.change(direction, self._changed) if self.mapping else direction

    def at_nodes(self, nodes: HostArray, vector: Array) -> HostArray:
        """The rows of a vector at some of the mesh's `nodes`, on the host of every rank."""
        layout, backend = self.layout, self.backend
        rows, by_node = layout.rows_of_user[nodes], vector.reshape(-1, layout.dimension)
        values = backend.to_host(backend.take_rows(by_node, backend.to_device(rows.clip(min=0))))
        return np.asarray(backend.ranks.reduce(values * layout.owns(rows)[:, None]))

    # From nodal forces to those on q

    def gather(self, force: Array, out: Array, **options: Any) -> Array:
        """Tᵀ f of all ranks, at the trial: in `out` if there is a mapping, and else in place.

        It may overwrite `force`. The `options` are those of `Mapping.pass_on`.
        """
        if self.mapping:
            force = self.mapping.pass_on(force, out, **options)
        return self._halo.collect(force) if self._halo else force

    def gather_remainder(self, force: Array, out: Array) -> Array:
        """`gather`, for the tangent's remainder. It adds the map's own, for the `nodal_change`."""
        if self.mapping:
            force = self.mapping.pass_on_remainder(force, out)
        return self._halo.collect(force) if self._halo else force

    def gathered(self, force: Array) -> Array:
        """Tᵀ f of all ranks. It may overwrite `force`."""
        return self.gather(force, force.copy() if self.mapping else force)

    def support_forces(self, force: Array) -> Array:
        """What the supports bear under that `force`, in nodal axes. Read only the held entries.

        At finite strain in 3D, the row of a rotation has instead the whole moment about x, y and z.
        """
        forces = self.accepted.internal_force - force
        return self._with_true_moments(forces, (1 - self.free) * forces) if self._turns else forces

    def reaction(self, force: Array) -> Array:
        """The force of the supports, in the accepted state under that `force`, along x, y and z."""
        held = (1 - self.free) * (self.accepted.internal_force - force)
        reaction = self.mapping.in_global_axes(held) if self.mapping else held
        return self._with_true_moments(reaction, held) if self._turns else reaction

    def _with_true_moments(self, forces: Array, held: Array) -> Array:
        assert self.mapping
        nodal = self.displace(self.accepted.displacement, self._changed)
        return self.mapping.with_true_moments(forces, self.mapping.in_global_axes(held), nodal)

    # Stages

    def remap(self, mapping: Mapping, keeps_displacement: bool) -> None:
        """Take the constraint map of another stage.

        With `keeps_displacement`, the accepted q and the origin are converted, so that u stays as
        it is.
        """
        backend, accepted, origin = self.backend, self.accepted.displacement, self._origin

        def convert(vector: Array, linear: Array) -> None:
            unknowns = mapping.unknowns_for(backend.to_host(linear))
            unknowns[self.layout.owned_count * self.layout.dimension :] = 0.0  # the ghosts
            vector[...] = backend.to_device(unknowns)

        if keeps_displacement and self.mapping:
            nodal = self.nodal(accepted)
            convert(accepted, mapping.without_offsets(nodal, self._fitted_turns, self.mapping))
            if origin is not None:
                convert(origin, self._unturned(origin))
        self.mapping = mapping

    def reset_displacement(self) -> None:
        """Report displacements from the accepted one on."""
        if self._origin is None:
            self._origin = self.backend.xp.empty(self.layout.size)
            self._nodal_origin = self.backend.xp.empty(self.layout.size) if self._turns else None
        self._origin[...] = self.accepted.displacement
        if self._turns:
            self._nodal_origin[...] = self.nodal(self._origin)

    def displacement(self) -> Array:
        """The accepted displacement, as it is reported."""
        whole = self.accepted.displacement
        return whole if self._origin is None else whole - self._origin

    def nodal_displacement(self) -> Array:
        """The same for all nodes. The array lasts as that of `nodal` does."""
        if self._nodal_origin is None:
            return self.nodal(self.displacement())
        return self.nodal(self.accepted.displacement) - self.layout.update_ghosts(
            self._nodal_origin
        )

    # Parts

    def _set_free(self, free: HostArray) -> None:
        """Take the mask of the unknowns, in the user's numbering."""
        self.free[...] = self.layout.from_user(1.0 * free)
        if not self.mapping:
            self.nodal_free[...] = self.layout.update_ghosts(self.free)

    def _with_ghosts(self, vector: Array) -> Array:
        if not self._halo:
            return vector
        self.backend.copy(vector, self._ghosted)
        return self._halo.update_ghosts(self._ghosted)

    def _unturned(self, displacement: Array) -> Array:
        """u for q, by the linear map."""
        if not self.mapping:
            return self._with_ghosts(displacement)
        given = self._with_ghosts(displacement), self._nodal.displacement
        return self.backend.multiply(self.mapping.forward, *given)

    @cached_property
    def _changed(self) -> Array:
        return self.backend.xp.zeros(self.layout.size)
