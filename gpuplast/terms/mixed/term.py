"""The term of the pressure: it tells the solid's materials theirs, and holds the volume to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.assembler import Batch
from gpuplast.assembly.formulation import MIXED
from gpuplast.assembly.layout import ElementBlock
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix
from gpuplast.materials.mixed.wrapper import MEAN_STRESS
from gpuplast.materials.wrappers.base import law_of
from gpuplast.terms.base import Term
from gpuplast.terms.material_kernels import MaterialKernels, Points
from gpuplast.terms.mixed import kernels as pointwise
from gpuplast.terms.mixed.interpolation import entries_in, interpolations
from gpuplast.terms.mixed.kernels import PressureKernels
from gpuplast.terms.mixed.numbering import Pressures
from gpuplast.terms.solid import Solid

_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The term's linear equations at one state."""

    shape: Array = None  # the nodal displacement at which they hold, at finite strain
    coefficients: dict[ElementBlock, Array] = field(default_factory=dict)  # (`ROWS`, points)

    def cells_of(self, batch: Batch) -> Batch:
        return batch if self.shape is None else batch.deformed(self.shape)


class PressureTerm(Term):
    """Its force is the gap in volume, in the rows of the pressures.

    It precedes the solid, whose stress then has the pressure in it, for force and stiffness alike.
    """

    is_symmetric = False

    def __init__(self, solid: Solid, pressures: Pressures) -> None:
        self._solid, self._assembler = solid, solid.assembler
        self._layout = layout = solid.assembler.layout
        self._backend, xp = layout.backend.alone(), layout.backend.xp
        self._matrices, self._fluctuations = interpolations(layout, pressures)
        entries, self.is_pressure = entries_in(layout, pressures), np.zeros(layout.size)
        self.is_pressure[entries[entries >= 0]] = 1.0
        self.mask = self._backend.to_device(self.is_pressure)  # 1 for a pressure, ghosts included
        mixed = {each.formulation for each in layout.regions if each.formulation.name == MIXED}
        self.is_continuous = any(each.has_corner_pressures for each in mixed)
        is_lent_more = any(map(_is_lent_more_than_it_has, self._matrices))
        self.has_stiffer_matrix = bool(layout.backend.ranks.reduce(float(is_lent_more), "max"))
        """Whether the assembled matrix may resist a change of volume more than the body does."""
        self._kernels = {
            kernels: PressureKernels(kernels)
            for kernels in map(solid.material_kernels.__getitem__, self._matrices)
        }
        self._initial, self._work = (
            {block: xp.zeros(block.point_count) for block in self._matrices} for _ in range(2)
        )
        # D p, and its opposite when the cells began, for each point and corner
        self._fluctuation, self._rest = (
            {b: xp.zeros(b.point_count * _corner_count(b)) for b in self._fluctuations}
            for _ in range(2)
        )
        self.elastic = self.tangent = self._linearisation(None)
        if layout.kinematics.is_finite or solid.can_yield:
            shape = xp.zeros(layout.size) if layout.kinematics.is_finite else None
            self.tangent = self._linearisation(shape)
        self.total_rows = max(sum(b.block in self._matrices for b in self._assembler.batches), 1)

    # Forces

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._set_pressures(nodal)
        for (batch, kernels, at), row in zip(self._batches(), totals, strict=False):
            initial, gap = (each[batch.block][batch.points] for each in (self._initial, self._work))
            strain = self._solid.mechanical_strain(batch, nodal)
            kernels.run(self._kernels[kernels].volume_gap, at, initial, strain, gap, totals=row)
        self._add_to_unknowns(force)
        self._add_stabilisation(nodal, force, self._rest)

    def commit(self, nodal: Array, totals: Array) -> None:
        self._set_pressures(nodal)

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        self.update_elastic()
        self.add_product(self.elastic, nodal, force)

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        """The solid's stress has the pressure in it, and an accepted state has no gap in volume."""

    def add_force_of_strains(self, strains: dict[ElementBlock, Array], force: Array) -> None:
        self.update_elastic()
        for work in self._work.values():
            work.fill(0.0)
        for batch, _, _ in self._batches():
            if batch.block in strains:
                self._solid.buffer[:, : batch.point_count] = strains[batch.block][:, batch.points]
                self._add_response(self.elastic, batch, force)
        self._add_to_unknowns(force)

    # Stiffness

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        """Only a diagonal, for norms. A pressure whose cells are absent gets a typical one."""
        backend, d = self._backend, self._layout.dimension
        diagonal = backend.xp.zeros(self._layout.size)
        self.update_elastic()
        self.add_compliance(self.elastic, self.mask, diagonal, pointwise.NORM_SHARE)
        on_host = backend.to_host(diagonal)
        typical = self._layout.backend.ranks.reduce(float(on_host.max(initial=0.0)), "max") or 1.0
        is_absent = backend.to_host(self._summed_over_ranks(diagonal)) == 0
        is_owned = np.arange(self._layout.size) < self._layout.owned_count * d
        diagonal = backend.to_device(on_host + typical * self.is_pressure * (is_absent & is_owned))
        blocks = backend.take_rows(matrix.values, matrix.pattern.diagonal)
        backend.fused(_add_diagonal, diagonal.reshape(-1, d).T, blocks.transpose(1, 2, 0))
        backend.put_rows(blocks, matrix.pattern.diagonal, matrix.values)

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        floating[self.is_pressure.reshape(floating.shape) > 0] = 0

    def update_elastic(self) -> None:
        """Bring `elastic` to the present temperatures."""
        for batch, kernels, at in self._batches():
            out = self.elastic.coefficients[batch.block][:, batch.points]
            kernels.run(self._kernels[kernels].elastic_coefficients, at, out)

    def update_unsymmetric_part(self, nodal: Array, share: Array, memory: Array) -> None:
        if self.tangent.shape is not None:
            self._backend.copy(nodal, self.tangent.shape)
        for batch, kernels, at in self._batches():
            undeformed = batch.block.volumes[batch.points]
            strain = self._solid.mechanical_strain(batch, nodal)
            out = self.tangent.coefficients[batch.block][:, batch.points]
            kernel = self._kernels[kernels].tangent_coefficients
            kernels.run(kernel, at, share, memory, undeformed, strain, out)

    def add_unsymmetric_product(self, nodal: Array, force: Array) -> None:
        self.add_product(self.tangent, nodal, force)

    def unsymmetric_memory(self) -> dict[str, Array]:
        return {f"coefficients{b.index}": each for b, each in self.tangent.coefficients.items()}

    def add_product(self, equations: Linearisation, nodal: Array, force: Array) -> None:
        """Add all that the assembled matrix lacks, if its rows of the pressures are left out."""
        self._interpolate(nodal)
        for batch, _, _ in self._batches():
            self._solid.total_strain(equations.cells_of(batch), nodal)
            self._add_response(equations, batch, force)
        self._add_to_unknowns(force)
        self._add_stabilisation(nodal, force, {})

    def add_pressure_force(self, equations: Linearisation, nodal: Array, force: Array) -> None:
        """Add Bᵀ p."""
        self._interpolate(nodal)
        for batch, _, _ in self._batches():
            coefficients = equations.coefficients[batch.block][:, batch.points]
            pressure, buffer = self._work[batch.block][batch.points], self._solid.buffer
            given = batch.block.region.formulation.augmentation, coefficients, pressure
            self._backend.fused(pointwise.pressure_stress, *given, buffer[:, : batch.point_count])
            self._assembler.add_internal_force(equations.cells_of(batch), buffer, force)

    def add_compliance(
        self, equations: Linearisation, nodal: Array, force: Array, share: float = 1.0
    ) -> None:
        """Add the product of p with an estimate of the Schur complement C + share · B S⁻¹ Bᵀ."""
        self._interpolate(nodal)
        for block in self._present():
            given = equations.coefficients[block], self._solid.volumes_of(block), self._work[block]
            augmentation = block.region.formulation.augmentation
            self._backend.fused(pointwise.weigh_by_compliance, augmentation, share, *given)
        self._add_to_unknowns(force)

    def add_schur_product(self, equations: Linearisation, nodal: Array, force: Array) -> None:
        """Add the product with the compliance, and with the stabilisation of linear pressures."""
        self.add_compliance(equations, nodal, force)
        self._add_stabilisation(nodal, force, {})

    # Stages and state

    def activate(self, added: Sequence[Region], nodal: Array) -> None:
        for block in (each for each in self._present() if each.region in added):
            self._backend.multiply(
                self._matrices[block].to_points, nodal, self._initial[block], -1.0
            )
            _pressure_in(block).fill(0.0)
            if matrices := self._fluctuations.get(block):
                self._backend.multiply(matrices.to_points, nodal, self._rest[block], -1.0)

    def adopt_eigenstrains(self, blocks: Sequence[ElementBlock], nodal: Array) -> None:
        self._set_pressures(nodal)
        for batch, kernels, at in self._batches():
            if batch.block in blocks:
                strain = self._solid.mechanical_strain(batch, nodal)
                initial = self._initial[batch.block][batch.points]
                kernels.run(self._kernels[kernels].adopt_strain, at, strain, initial)
        self._set_pressures(nodal)

    def gives_its_pressures(self, nodal: Array) -> bool:
        """Whether the unknowns give the pressures that a checkpoint has put at the points.

        A new stage can divide the unknowns anew. All ranks must call it.
        """
        self._interpolate(nodal)
        sizes = np.zeros(2)
        for block in self._present():
            stored = _pressure_in(block)
            compared = stored - self._initial[block] - self._work[block], stored
            sizes += [self._backend.norm(each) for each in compared]
        gap, size = self._layout.backend.ranks.reduce(sizes)
        return bool(gap <= _ROUND_OFF * size)

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        if block not in self._matrices:
            return {}
        state = {"pressure": _pressure_in(block), "initial_pressure": self._initial[block]}
        if block in self._rest:
            state["initial_fluctuation"] = self._rest[block].reshape(block.point_count, -1).T
        return state

    def _linearisation(self, shape: Array) -> Linearisation:
        zeros, rows = self._backend.xp.zeros, len(pointwise.ROWS)
        return Linearisation(shape, {b: zeros((rows, b.point_count)) for b in self._matrices})

    def _present(self) -> list[ElementBlock]:
        return [block for block in self._solid.present if block in self._matrices]

    def _batches(self) -> Iterator[tuple[Batch, MaterialKernels, Points]]:
        for batch, kernels, at, _ in self._solid.batches():
            if batch.block in self._matrices:
                yield batch, kernels, at

    def _set_pressures(self, nodal: Array) -> None:
        for block in self._present():
            matrix, initial = self._matrices[block].to_points, self._initial[block]
            self._backend.multiply(matrix, nodal, _pressure_in(block), 1.0, initial)

    def _interpolate(self, nodal: Array) -> None:
        for block in self._present():
            self._backend.multiply(self._matrices[block].to_points, nodal, self._work[block])

    def _add_to_unknowns(self, force: Array) -> None:
        for block in self._present():
            matrix = self._matrices[block].to_unknowns
            self._backend.multiply(matrix, self._work[block], force, 1.0, force)

    def _add_stabilisation(
        self, nodal: Array, force: Array, rests: dict[ElementBlock, Array]
    ) -> None:
        """Add Dᵀ (D p + rest)."""
        for block in (each for each in self._present() if each in self._fluctuations):
            matrices, values = self._fluctuations[block], self._fluctuation[block]
            self._backend.multiply(matrices.to_points, nodal, values, 1.0, rests.get(block))
            self._backend.multiply(matrices.to_unknowns, values, force, 1.0, force)

    def _add_response(self, equations: Linearisation, batch: Batch, force: Array) -> None:
        """For the strain in the solid's buffer and the pressure in `_work`, which takes the gap."""
        block, points, buffer = batch.block, batch.points, self._solid.buffer
        given = equations.coefficients[block][:, points], self._solid.volumes_of(block)[points]
        changing = buffer[:, : batch.point_count], self._work[block][points]
        self._backend.fused(pointwise.product, *given, *changing)
        self._assembler.add_internal_force(equations.cells_of(batch), buffer, force)

    def _summed_over_ranks(self, vector: Array) -> Array:
        return self._layout.halo.collect(vector.copy()) if self._layout.halo else vector


def _pressure_in(block: ElementBlock) -> Array:
    return getattr(law_of(block.material), MEAN_STRESS)


def _is_lent_more_than_it_has(block: ElementBlock) -> bool:
    law = law_of(block.region.material)
    return bool(np.any(law.bulk < block.region.formulation.augmentation * law.shear))


def _corner_count(block: ElementBlock) -> int:
    return block.region.formulation.cell_type.corner_count


def _add_diagonal(xp: Namespace, diagonal: Array, blocks: Array) -> None:
    for k in range(len(blocks)):
        blocks[k, k] += diagonal[k]
