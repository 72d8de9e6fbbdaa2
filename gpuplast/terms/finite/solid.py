"""The solid at finite strain.

Around the laws stand `kinematics.py` and `b_bar.py`. Forces and stiffness are then those of small
strain on the deformed cells, with Kirchhoff's stress and the undeformed volumes.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.assembler import Assembler, Batch
from gpuplast.assembly.layout import ElementBlock
from gpuplast.backend import BlockMatrix, CellSet
from gpuplast.errors import log
from gpuplast.materials import Material, State
from gpuplast.materials.base import state_at
from gpuplast.materials.finite import tensors
from gpuplast.materials.finite.laws import measure_of, shown_tensors
from gpuplast.materials.finite.measures import GreenLagrange
from gpuplast.terms.finite import b_bar, kinematics
from gpuplast.terms.finite.kinematics import (
    BIRTH_VOLUMES,
    FREE_VOLUMES,
    INVERSE,
    OFFSET,
    SETTLED,
    VOLUME_RATIO,
    PointKinematics,
)
from gpuplast.terms.finite.material_kernels import FiniteKernels
from gpuplast.terms.material_kernels import Points
from gpuplast.terms.solid import Solid, apply_moduli

_MOST_DILATION = 0.1  # of ln J: what small strain would also let pass


class FiniteSolid(Solid):
    """`points` hold Cauchy's stress. K_elast, and what goes with it, stay those of small strain."""

    def __init__(self, assembler: Assembler, reduces_strength: bool = False) -> None:
        super().__init__(assembler, reduces_strength)
        xp, components, longest = self._backend.xp, self._layout.components, self.buffer.shape[1]
        self.can_yield, self._rows = True, tensors.gradient_rows(components)
        self.histories: dict[ElementBlock, State] = {}  # by the names in `kinematics.py`
        self._kinematics: dict[ElementBlock, PointKinematics] = {}
        by_measure: dict[PointKinematics, PointKinematics] = {}  # one object, so one set of kernels
        for block in self._layout.blocks:
            own = PointKinematics(measure_of(block.material), components)
            self._kinematics[block] = by_measure.setdefault(own, own)
            history = self.histories[block] = {VOLUME_RATIO: xp.ones(block.point_count)}
            if self._kernels(block).can_flow:
                history[INVERSE] = xp.zeros((self._rows, block.point_count))
                history[SETTLED] = xp.zeros((components, block.point_count))
        frame_rows = max(each.measure.frame_rows(components) for each in by_measure)
        self._gradients, self._frames = (xp.zeros((n, longest)) for n in (self._rows, frame_rows))
        self._trial_ratios: dict[ElementBlock, Array] = {}
        if self._layout.kinematics.kind == "plane-stress":
            for block, own in self._kinematics.items():
                if own.measure is GreenLagrange:  # only that strain can use up the thickness
                    self.trial_volume_ratios(block)
        self._watches_dilation = not all(material.isochoric for material in self.materials)
        self.offsets = {}
        self._room, self._one = xp.zeros(longest), xp.ones(1)[0, ...]
        self._elastic: BlockMatrix | None = None  # the solid's own part of K_elast
        if self._unsymmetric_moduli:
            self._unsymmetric_shape = xp.zeros(self._layout.size)  # the displacement that it is for
            self._rest, self._zero = (
                xp.zeros((components, components, longest)),
                xp.zeros(1)[0, ...],
            )

    def volumes_of(self, block: ElementBlock) -> Array:
        return self.histories[block].get(FREE_VOLUMES, block.volumes)

    def eigenstrain(self, block: ElementBlock) -> Array:
        """The thermal strain alone, since that also changes the volume to which the law refers."""
        self.histories[block].setdefault(FREE_VOLUMES, block.volumes.copy())
        return super().eigenstrain(block)

    def offset(self, block: ElementBlock) -> Array:
        if block not in self.offsets:
            zeros = self._backend.xp.zeros((self._layout.components, block.point_count))
            self.offsets[block] = self.histories[block][OFFSET] = zeros
        return self.offsets[block]

    def trial_volume_ratios(self, block: ElementBlock) -> Array:
        """The J of a plate's points, thinning included, which `add_force` keeps from now on."""
        if block not in self._trial_ratios:
            assert not self._has_given_force, "a recorded force would not keep these ratios"
            self._trial_ratios[block] = self._backend.xp.ones(block.point_count)
        return self._trial_ratios[block]

    def gradient(self, batch: Batch, nodal: Array) -> Array:
        """The rows of F − I at the points of a batch. They last until the next call."""
        self.assembler.gradient(batch, nodal, self._gradients)
        return self._gradients[:, : batch.point_count]

    def projected_gradient(self, batch: Batch, nodal: Array) -> Array:
        """Likewise, with B-bar."""
        gradient = self.gradient(batch, nodal)
        b_bar.project_volume(self._backend, batch, gradient, self._room[: batch.point_count])
        return gradient

    def mechanical_strain(self, batch: Batch, nodal: Array, only: Array = None) -> Array:
        """What the material gets, at all points. It also leaves the frame that `_spatial` gives."""
        strain, gradient = (
            self.buffer[:, : batch.point_count],
            self.projected_gradient(batch, nodal),
        )
        thermal, kernel = self.eigenstrains.get(batch.block), self._kinematics[batch.block].strain
        thermal = None if thermal is None else thermal[:, batch.points]
        self._backend.fused(kernel, *self._spatial(batch), thermal, gradient, strain)
        return strain

    def _trial_strain(self, batch: Batch, at: Points, nodal: Array) -> Array:
        """A batch's trial strain. Where a plate's volume ratios are kept, it finds those too."""
        kernels, strain = self._kernels(batch.block), self.mechanical_strain(batch, nodal)
        if batch.block in self._trial_ratios:
            kernels.run(kernels.thin, at, strain)
            kernel = self._kinematics[batch.block].trial_ratio
            ratios = self._trial_ratios[batch.block][batch.points]
            self._backend.fused(kernel, *self._spatial(batch), strain, ratios)
        return strain

    def inverted_points(self, nodal: Array) -> Iterator[tuple[Batch, HostArray]]:
        """Each active batch, with the mask of its points that have no positive volume."""
        for batch, _, at, _ in self.batches():
            marks = self._room[: batch.point_count]
            self._trial_strain(batch, at, nodal)
            self._backend.fused(kinematics.mark_inverted, self._spatial(batch)[2], marks)
            yield batch, self._backend.to_host(marks) > 0

    def deformation_gradient(self, block: ElementBlock, nodal: Array) -> Array:
        """F (3, 3, points) of the accepted step, whose displacement is `nodal`.

        It is I in cells that are not active, since those may have turned inside out.
        """
        xp = self._backend.xp
        rows = xp.zeros((self._rows, block.point_count))
        if block not in self.present:
            return tensors.plus_identity(tensors.unpacked(xp, rows))
        for batch, _, _, _ in self.batches([block]):
            rows[:, batch.points] = self.gradient(batch, nodal)
        if self._layout.kinematics.kind == "plane-stress":
            rows[2] = (
                self.histories[block][VOLUME_RATIO] / (1 + tensors.volume_change(xp, rows)) - 1
            )
        return tensors.plus_identity(tensors.unpacked(xp, rows))

    # Forces

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._has_given_force, self._trial_nodal = True, nodal
        for (batch, _, at, values), row in zip(self.batches(), totals, strict=False):
            kernels, in_buffer = self._kernels(batch.block), self._trial_strain(batch, at, nodal)
            kernels.run(kernels.update_stress, at, values.plastic, in_buffer, totals=row)
            kernel = self._kinematics[batch.block].stress
            self._backend.fused(kernel, *self._spatial(batch), in_buffer)
            self.assembler.add_internal_force(batch.deformed(nodal), self.buffer, force)

    def commit(self, nodal: Array, totals: Array) -> None:
        for row, (batch, _, at, values) in enumerate(self.batches()):
            kernels, strain = self._kernels(batch.block), self.mechanical_strain(batch, nodal)
            flow = self._gradients[: len(strain), : batch.point_count]
            kernels.run(kernels.count_elastic, at, strain, totals=self.marked_elastic[row])
            step = flow, strain, values.stress
            kernels.run(kernels.commit_with_flow, at, *step, totals=totals[row])
            self._backend.fused(self._kinematics[batch.block].commit, *self._spatial(batch), *step)

    def watch_accepted(self) -> None:
        """Warn once if flow has parted Kirchhoff's stress, which laws give, from the true one."""
        if not self._watches_dilation:
            return
        alone, largest = self._backend.alone(), self._backend.xp.zeros((len(self.present) + 1, 2))
        for block, row in zip(self.present, largest, strict=False):
            if SETTLED in (history := self.histories[block]):
                alone.fused(kinematics.largest_dilation, history[SETTLED], totals=row)
        growth, loss = self._backend.ranks.reduce(alone.to_host(largest).max(axis=0), "max")
        if max(growth, loss) > _MOST_DILATION:
            self._watches_dilation = False
            log.warning(
                "Plastic flow has multiplied a volume by %.3g. A material's law gives the true "
                "stress times that ratio, so its cohesion, its other strengths in stress and its "
                "moduli act there as if divided by it. Unless that is local, as at a corner, allow "
                "for it in those values, or lower the dilation.",
                math.exp(growth if growth > loss else -loss),
            )

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        for batch, _, _, values in self.batches():
            ratio = self.histories[batch.block][VOLUME_RATIO][batch.points]
            self.buffer[:, : batch.point_count] = values.stress * ratio
            self.assembler.add_internal_force(batch.deformed(nodal), self.buffer, force)

    def _cells_apart(
        self, block: ElementBlock, rows: HostArray, points: Array, nodal: Array
    ) -> tuple[CellSet, Array]:
        cells, stress = super()._cells_apart(block, rows, points, nodal)
        nodes = self._backend.to_device(block.nodes[rows].ravel())
        moved = nodal.reshape(-1, cells.dimension).take(nodes, axis=0).reshape(-1)
        ratios = self.histories[block][VOLUME_RATIO].take(points)
        return cells.deformed(moved, block.volumes.take(points)), stress * ratios

    # Stiffness

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        self._elastic = None  # its memory is needed
        self._elastic = replace(matrix, values=self._backend.xp.zeros_like(matrix.values))
        super().add_elastic_stiffness(self._elastic, free)
        matrix.values[...] += self._elastic.values

    def add_tangent_change(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:
        """The whole tangent, less the solid's part of K_elast."""
        assert self._elastic
        flat = (each.values.reshape(-1) for each in (self._elastic, matrix))
        self._backend.fused(_subtract_share, share, *flat)
        self.add_tangent(nodal, share, matrix)

    def add_tangent(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:
        """Add `share` times the symmetric tangent, with the geometric stiffness."""
        for batch, _, at, _ in self.batches():
            moduli = self._spatial_tangent(batch, at, nodal, share)
            b_bar.project_pressure(self._backend, batch, moduli, self._room[: batch.point_count])
            self.assembler.add_stiffness(batch.deformed(nodal), self._tangents, matrix)

    def add_force_of_curving(self, nodal: Array, change: Array, force: Array) -> None:
        """Add Bᵀ c : ½ l², at `nodal`, where l is the spatial gradient of a `change` of it.

        A steady flow would give F the factor exp(l), of which a straight step has only I + l.
        """
        for batch, _, at, _ in self.batches():
            deformed, stress = batch.deformed(nodal), self.buffer[:, : batch.point_count]
            moduli = self._spatial_tangent(batch, at, nodal, self._one)[: -len(stress)]
            gradient = self.gradient(deformed, change)
            self._backend.fused(kinematics.stress_of_curving, moduli, gradient, stress)
            self.assembler.add_internal_force(deformed, self.buffer, force)

    def _spatial_tangent(self, batch: Batch, at: Points, nodal: Array, share: Array) -> Array:
        """`share` times the triangle of c, followed by τ. It is a view of `_tangents`."""
        kernels, in_buffer = self._kernels(batch.block), self.mechanical_strain(batch, nodal)
        moduli, kernel = (
            self._tangents[:, : batch.point_count],
            self._kinematics[batch.block].tangent,
        )
        kernels.run(kernels.stress_and_tangent, at, in_buffer, moduli[: -len(in_buffer)])
        self._backend.fused(kernel, *self._spatial(batch), share, in_buffer, moduli)
        return moduli

    def update_unsymmetric_part(self, nodal: Array, share: Array, memory: Array) -> None:
        if self._unsymmetric_moduli:
            self._backend.copy(nodal, self._unsymmetric_shape)
        for batch, kernels, at, _ in self.batches():
            if batch.block in self._unsymmetric_moduli:
                rest, strain = (
                    self._rest[..., : batch.point_count],
                    self.mechanical_strain(batch, nodal),
                )
                self._backend.fill(self._rest, 0.0)
                kernels.run(kernels.unsymmetric_part, at, share, self._zero, strain, rest)
                moduli = self._unsymmetric_moduli[batch.block][..., batch.points]
                kernel = self._kinematics[batch.block].unsymmetric_part
                self._backend.fused(kernel, *self._spatial(batch), memory, rest, moduli)

    def add_unsymmetric_product(self, nodal: Array, force: Array) -> None:
        for batch, _, _, _ in self.batches():
            if batch.block in self._unsymmetric_moduli:
                moduli = self._unsymmetric_moduli[batch.block][..., batch.points]
                deformed = batch.deformed(self._unsymmetric_shape)
                self._backend.fused(apply_moduli, moduli, self.total_strain(deformed, nodal))
                self.assembler.add_internal_force(deformed, self.buffer, force)

    # Stages

    def expect_later(self, block: ElementBlock) -> None:
        history = self.histories[block]
        history.setdefault(INVERSE, self._backend.xp.zeros((self._rows, block.point_count)))
        history[BIRTH_VOLUMES] = block.volumes.copy()
        self.eigenstrain(block)

    def _free_of_stress(self, batch: Batch, nodal: Array) -> None:
        history, volumes, _ = self._spatial(batch)
        gradient = self.projected_gradient(batch, nodal)
        self._backend.fused(kinematics.begin, history, volumes, gradient)
        self.eigenstrains[batch.block][:, batch.points] = 0.0

    def law_stress(self, block: ElementBlock, nodal: Array) -> Array:
        """The stress that a block's law has at the accepted displacement `nodal`."""
        xp = self._backend.xp
        stress = xp.empty((self._layout.components, block.point_count))
        for batch, kernels, at, values in self.batches([block]):
            in_buffer = self.mechanical_strain(batch, nodal)
            kernels.run(kernels.update_stress, at, values.plastic, in_buffer, totals=xp.empty(2))
            stress[:, batch.points] = in_buffer
        return stress

    def unturned_stress(self, block: ElementBlock, nodal: Array) -> Array:
        """A block's accepted stress, as a law that begins at `nodal` must have it."""
        stress = self.points[self._layout.blocks.index(block)].stress.copy()
        for batch, _, _, _ in self.batches([block]):
            gradient = self.gradient(batch, nodal)
            self._backend.fused(kinematics.turn_back, gradient, stress[:, batch.points])
        return stress

    # State

    def shown_states(self, nodal: Array) -> list[State]:
        """The plastic and creep strains, and the back stress, have turned with the material."""
        states = super().shown_states(nodal)
        for place, block in enumerate(self._layout.blocks):
            strains, stresses = (
                {name: states[place][name].copy() for name in names}
                for names in shown_tensors(block.material, states[place])
            )
            states[place] = states[place] | strains | stresses
            is_turned = (strains or stresses) and block in self.present
            for batch, _, _, _ in self.batches([block] if is_turned else []):
                history, volumes, _ = self._spatial(batch)
                at_points = (state_at(each, batch.points) for each in (strains, stresses))
                given = history, volumes, self.gradient(batch, nodal), *at_points
                self._backend.fused(kinematics.turn_to_space, *given)
        return states

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        ratios = {"trial_ratio": self._trial_ratios[block]} if block in self._trial_ratios else {}
        return super().point_state(block) | self.histories[block] | ratios

    def _new_kernels(
        self, material: Material, reduces_strength: bool, say: Callable[[str], None]
    ) -> FiniteKernels:
        components, is_thin = (
            self._layout.components,
            self._layout.kinematics.kind == "plane-stress",
        )
        alone = self._backend.alone()
        return FiniteKernels(alone, material, components, reduces_strength, say, is_thin)

    def _kernels(self, block: ElementBlock) -> FiniteKernels:
        kernels = self.material_kernels[block]
        assert isinstance(kernels, FiniteKernels)
        return kernels

    def _spatial(self, batch: Batch) -> tuple[State, Array, Array]:
        """What takes a law's answer into space: a batch's history, volumes and last frame."""
        block = batch.block
        rows = self._kinematics[block].measure.frame_rows(self._layout.components)
        history = state_at(self.histories[block], batch.points)
        return history, block.volumes[batch.points], self._frames[:rows, : batch.point_count]

    @cached_property
    def _moduli(self) -> Array:
        return self._tangents[: -len(self.buffer)]

    @cached_property
    def _tangents(self) -> Array:
        """Room for the triangle of c and for τ, at each point of a batch."""
        components, longest = self.buffer.shape
        return self._backend.xp.empty((components * (components + 3) // 2, longest))


def _subtract_share(xp: Namespace, share: Array, elastic: Array, matrix: Array) -> None:
    matrix -= share * elastic
