"""The solid: the internal force of all cells, and the state of their integration points."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace, entries_of
from gpuplast.assembly.assembler import Assembler, Batch
from gpuplast.assembly.layout import ElementBlock
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix, CellSet, graphs
from gpuplast.errors import notices
from gpuplast.materials import Material, State, voigt
from gpuplast.materials.base import state_at
from gpuplast.materials.kinds import kernel_key, varying_parameters
from gpuplast.terms.base import Term
from gpuplast.terms.material_kernels import TIME_STEP, MaterialKernels, Points

_SAFETY = 0.8  # of the time step that would just meet the tolerance
_LEAST_ALLOWED = 1e-4  # of the largest allowed error. Below it, Newton's own tolerance would show


@dataclass(frozen=True, eq=False)
class PointValues:
    """What the integration points of an element block hold. It stays on the back end."""

    stress: Array  # of the accepted step
    state: State  # likewise
    plastic: Array  # of the trial


class Solid(Term):
    """The cells of all materials, taken in batches: strain, material, then force or stiffness.

    The state is held once: a trial keeps none, and accepting it makes the step again.
    """

    def __init__(self, assembler: Assembler, reduces_strength: bool = False) -> None:
        self.assembler, self._layout, self._backend = assembler, assembler.layout, assembler.backend
        xp, layout, components = self._backend.xp, self._layout, self._layout.components
        self.materials = [region.material for region in layout.regions]
        self.material_kernels = self._shared_kernels(reduces_strength)
        self.can_yield = any(material.can_yield for material in self.materials)
        self.is_symmetric = not any(material._has_guide for material in self.materials)
        self.total_rows = len(assembler.batches)
        # By batch, the accepted step's points that are marked for their nonlinear elasticity alone.
        self.marked_elastic = xp.zeros((self.total_rows, 1))
        self.points = [
            PointValues(
                xp.zeros((components, block.point_count)),
                block.material.initial_state(xp, components, block.point_count),
                xp.zeros(block.point_count, dtype=bool),
            )
            for block in layout.blocks
        ]
        self.present = list(layout.blocks)
        self.earlier_states: list[State] | None = None  # give it a list to have them kept
        self.strength_factor: Array = xp.ones(1)[0, ...] if reduces_strength else None
        self.controls_time_steps = any(each._controls_time_steps for each in self.materials)
        self.allowed_growth = math.inf  # of the next time step, over the last that was judged
        self.accepted_time_step = self._time_step_on_host = self._creep_tolerance = 0.0
        self._time_step = xp.zeros(1)[0, ...]
        self.eigenstrains: dict[ElementBlock, Array] = {}  # at which points are free of stress
        self.offsets = self.eigenstrains  # their part that stands for an earlier stress
        # An odd number of cache lines, so that the rows do not all want the same place in a cache.
        longest = max(batch.point_count for batch in assembler.batches) // 16 * 16 + 24
        self.buffer = xp.zeros((components, longest))
        self._has_given_force = False
        self._trial_nodal: Array = None  # the body's own array, which `add_force` is always given
        self._unsymmetric_moduli = {
            block: xp.zeros((components, components, block.point_count))
            for block in layout.blocks
            if block.material._has_guide
        }

    @property
    def is_recordable(self) -> bool:
        return self.assembler.is_recordable and all(
            kernels.is_fused for kernels in self.material_kernels.values()
        )

    def batches(
        self, blocks: Sequence[ElementBlock] | None = None
    ) -> Iterator[tuple[Batch, MaterialKernels, Points, PointValues]]:
        """The batches of the active cells or of `blocks`, with views of what their points hold."""
        blocks = self.present if blocks is None else blocks
        by_block = dict(zip(self._layout.blocks, self.points, strict=True))
        for batch in (each for each in self.assembler.batches if each.block in blocks):
            block, points, values = batch.block, batch.points, by_block[batch.block]
            state = state_at(values.state, points)
            parameters = varying_parameters(block.material.at(points))
            if self.material_kernels[block].takes_time:
                parameters[TIME_STEP] = self._time_step
            at = Points(parameters, self.strength_factor, self.volumes_of(block)[points], state)
            views = PointValues(values.stress[:, points], state, values.plastic[points])
            yield batch, self.material_kernels[block], at, views

    def volumes_of(self, block: ElementBlock) -> Array:
        """The volume of each point, to which its material's energy refers."""
        return block.volumes

    def total_strain(self, batch: Batch, nodal: Array, only: Array = None) -> Array:
        """B u at the points of a batch, or at those marked by `only`. It is a view of `buffer`."""
        self.assembler.strain(batch, nodal, self.buffer, only)
        return self.buffer[:, : batch.point_count]

    def mechanical_strain(self, batch: Batch, nodal: Array, only: Array = None) -> Array:
        """The total strain less the eigenstrain, which is what the material gets."""
        strain = self.total_strain(batch, nodal, only)
        if batch.block in self.eigenstrains:
            self._backend.fused(_subtract, self.eigenstrains[batch.block][:, batch.points], strain)
        return strain

    def eigenstrain(self, block: ElementBlock) -> Array:
        """An element block's entry of `eigenstrains`. It starts as zeros."""
        if block not in self.eigenstrains:
            assert not self._has_given_force, "a recorded force would lack this eigenstrain"
            shape = self._layout.components, block.point_count
            self.eigenstrains[block] = self._backend.xp.zeros(shape)
        return self.eigenstrains[block]

    def offset(self, block: ElementBlock) -> Array:
        """Likewise its entry of `offsets`, which only finite strain keeps apart from the heat."""
        return self.eigenstrain(block)

    # Forces

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._has_given_force, self._trial_nodal = True, nodal
        for (batch, kernels, at, values), row in zip(self.batches(), totals, strict=False):
            kernels.run(
                kernels.update_stress,
                at,
                values.plastic,
                self.mechanical_strain(batch, nodal),
                totals=row,
            )
            self.assembler.add_internal_force(batch, self.buffer, force)

    def commit(self, nodal: Array, totals: Array) -> None:
        for row, (batch, kernels, at, values) in enumerate(self.batches()):
            strain = self.mechanical_strain(batch, nodal)
            if kernels.marks_every_point:
                kernels.run(kernels.count_elastic, at, strain, totals=self.marked_elastic[row])
            kernels.run(kernels.commit, at, strain, values.stress, totals=totals[row])

    def count_marked_elastic(self, nodal: Array) -> Array:
        """What `marked_elastic` would be for a step to `nodal`."""
        counts = self._backend.xp.zeros_like(self.marked_elastic)
        for (batch, kernels, at, _), row in zip(self.batches(), counts, strict=False):
            if kernels.marks_every_point:
                strain = self.mechanical_strain(batch, nodal)
                kernels.run(kernels.count_elastic, at, strain, totals=row)
        return counts

    def keep_states(self) -> None:
        """Copy the accepted states into `earlier_states`, if somebody wants them."""
        self.accepted_time_step = self._time_step_on_host
        if self.earlier_states is not None:
            self.earlier_states[:] = [
                {name: array.copy() for name, array in values.state.items()}
                for values in self.points
            ]

    def watch_accepted(self) -> None:
        """Warn of what casts doubt on the step that was just accepted."""

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        for batch, kernels, at, _ in self.batches():
            kernels.run(kernels.apply_elastic_moduli, at, self.total_strain(batch, nodal), None)
            self.assembler.add_internal_force(batch, self.buffer, force)

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        for batch, _, _, values in self.batches():
            self.buffer[:, : batch.point_count] = values.stress
            self.assembler.add_internal_force(batch, self.buffer, force)

    def cell_forces(self, block: ElementBlock, rows: HostArray, nodal: Array) -> HostArray:
        backend = self._backend
        points = backend.to_device(entries_of(rows, block.points_per_cell))
        cells, stress = self._cells_apart(block, rows, points, nodal)
        forces = backend.xp.zeros(cells.points.size)
        backend.add_internal_force(cells, stress, forces)
        return backend.to_host(forces).reshape(len(rows), -1, cells.dimension)

    def _cells_apart(
        self, block: ElementBlock, rows: HostArray, points: Array, nodal: Array
    ) -> tuple[CellSet, Array]:
        """Copies of cells with no common nodes, and the stress that acts at their `points`."""
        stress = self.points[self._layout.blocks.index(block)].stress.take(points, axis=1)
        return block.cells.apart(rows, self._backend.to_device), stress

    def add_force_of_strains(self, strains: dict[ElementBlock, Array], force: Array) -> None:
        """Add Bᵀ D_elast ε: the force that is equivalent to those eigenstrains."""
        for batch, kernels, at, _ in self.batches():
            if batch.block in strains:
                strain = self.buffer[:, : batch.point_count]
                strain[...] = strains[batch.block][:, batch.points]
                kernels.run(kernels.apply_elastic_moduli, at, strain, None)
                self.assembler.add_internal_force(batch, self.buffer, force)

    # Stiffness

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        """Add Bᵀ D_elast B. The assembler holds `free` already."""
        for batch, kernels, at, _ in self.batches():
            material, moduli = batch.block.region.material, self._moduli
            sample = material.at(slice(2)).elastic_tangent(np, self._layout.components)
            if sample.shape[2] == 1:  # no parameter that varies enters the moduli
                moduli = self._backend.to_device(voigt.triangle(np, sample))
            else:
                kernels.run(kernels.apply_elastic_moduli, at, None, moduli[:, : batch.point_count])
            self.assembler.add_stiffness(batch, moduli, matrix)

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        for axis, along_axis in enumerate(is_moved.T):
            for block in self.present:
                is_held = graphs.cells_touching(block.nodes, ~along_axis)
                floating[block.nodes.compress(is_held, axis=0), axis] = 0
        floating[:, 0] *= not self._layout.kinematics.axisymmetric  # a ring resists widening

    def add_tangent_change(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:
        """Bᵀ (D − D_elast) B, summed over the plastic points (Čermák, Sysala and Valdman, 2019)."""
        for batch, kernels, at, values in self.batches():
            if batch.block.material.can_yield:
                strain = self.mechanical_strain(batch, nodal, values.plastic)
                moduli = self._moduli[:, : batch.point_count]
                kernels.run(kernels.plastic_tangent, at, share, strain, moduli, only=values.plastic)
                self.assembler.add_stiffness(batch, self._moduli, matrix, values.plastic)

    def update_unsymmetric_part(self, nodal: Array, share: Array, memory: Array) -> None:
        for batch, kernels, at, _ in self.batches():
            if batch.block in self._unsymmetric_moduli:
                moduli = self._unsymmetric_moduli[batch.block][..., batch.points]
                kernels.run(
                    kernels.unsymmetric_part,
                    at,
                    share,
                    memory,
                    self.mechanical_strain(batch, nodal),
                    moduli,
                )

    def add_unsymmetric_product(self, nodal: Array, force: Array) -> None:
        for batch, _, _, _ in self.batches():
            if batch.block in self._unsymmetric_moduli:
                moduli = self._unsymmetric_moduli[batch.block][..., batch.points]
                self._backend.fused(apply_moduli, moduli, self.total_strain(batch, nodal))
                self.assembler.add_internal_force(batch, self.buffer, force)

    def unsymmetric_memory(self) -> dict[str, Array]:
        return {f"remainder{block.index}": each for block, each in self._unsymmetric_moduli.items()}

    # Time

    def set_time_step(self, time_step: float, creep_tolerance: float = 0.0) -> None:
        """The real time that passes from the accepted state to the trial, and a deck's CETOL."""
        self._creep_tolerance = creep_tolerance
        if any(kernels.takes_time for kernels in self.material_kernels.values()):
            self._time_step.fill(time_step)
        self._time_step_on_host = time_step

    def allowed_share(self, time_increment: float) -> float:
        """By the materials' estimate of the error, which grows as the step squared.

        Each point is judged by its own allowance, so a soft part is as accurate as a stiff one.
        """
        if not (self.controls_time_steps and time_increment):
            return 1.0
        largest_allowed = self._time_errors(floor=0.0)[1]
        excess, _, difference = self._time_errors(floor=_LEAST_ALLOWED * largest_allowed)
        if self._creep_tolerance:
            excess = max(excess, difference / self._creep_tolerance)
        self.allowed_growth = _SAFETY / math.sqrt(excess) if excess else math.inf
        return 1.0 if excess <= 1 else self.allowed_growth

    def _time_errors(self, floor: float) -> list[float]:
        """The totals of `MaterialKernels.judge_time_step`, over all ranks."""
        xp = self._backend.xp
        largest, least = xp.zeros((self.total_rows, 3)), (xp.zeros(1) + floor)[0, ...]
        for (batch, kernels, at, _), row in zip(self.batches(), largest, strict=False):
            if batch.block.material._controls_time_steps:
                strain = self.mechanical_strain(batch, self._trial_nodal)
                kernels.run(kernels.judge_time_step, at, least, strain, totals=row)
        on_this_rank = self._backend.to_host(largest).max(axis=0)
        return list(self._backend.ranks.reduce(on_this_rank, "max").tolist())

    # Stages and strength

    def enter(self, regions: Sequence[Region]) -> bool:
        before, active = self.present, set(regions)
        self.present = [block for block in self._layout.blocks if block.region in active]
        self.marked_elastic.fill(0.0)
        return self.present != before

    def activate(self, added: Sequence[Region], nodal: Array) -> None:
        for batch, _, _, _ in self.batches():
            if batch.block.region in added:
                self._free_of_stress(batch, nodal)
        for block, values in zip(self._layout.blocks, self.points, strict=True):
            if block.region in added:
                values.stress.fill(0.0)
                fresh = block.material.initial_state(self._backend.xp, *values.stress.shape)
                for name, array in fresh.items():
                    values.state[name][...] = array

    def _free_of_stress(self, batch: Batch, nodal: Array) -> None:
        self.eigenstrains[batch.block][:, batch.points] = self.total_strain(batch, nodal)

    def weaken(self, factor: float) -> None:
        self.strength_factor.fill(factor)

    def review(self) -> None:
        for kernels in dict.fromkeys(self.material_kernels.values()):
            kernels.review()

    # State

    def trial_state(self) -> list[Array]:
        return [values.plastic for values in self.points]

    def shown_states(self, nodal: Array) -> list[State]:
        """The accepted state of each block as results show it. `nodal` is its displacement."""
        return [values.state for values in self.points]

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        values = self.points[self._layout.blocks.index(block)]
        state = {f"state.{name}": array for name, array in values.state.items()}
        offset = {"offset": self.eigenstrains[block]} if block in self.eigenstrains else {}
        return {"stress": values.stress} | state | offset

    def _shared_kernels(self, reduces_strength: bool) -> dict[ElementBlock, MaterialKernels]:
        """The material kernels of each block. Blocks with the same constants share them."""
        say = cache(notices.warning)  # once, however many regions a material has
        components, by_key, by_block = (
            self._layout.components,
            dict[Hashable, MaterialKernels](),
            {},
        )
        for block in self._layout.blocks:
            material = block.region.material
            if (key := kernel_key(material, components)) not in by_key:
                by_key[key] = self._new_kernels(material, reduces_strength, say)
            by_block[block] = by_key[key]
        return by_block

    def _new_kernels(
        self, material: Material, reduces_strength: bool, say: Callable[[str], None]
    ) -> MaterialKernels:
        alone = self._backend.alone()  # totals are by batch, and ranks differ in those
        return MaterialKernels(alone, material, self._layout.components, reduces_strength, say)

    @cached_property
    def _moduli(self) -> Array:
        """Room for the lower triangle of D at each point of a batch."""
        count = self._layout.components * (self._layout.components + 1) // 2
        return self._backend.xp.empty((count, self.buffer.shape[1]))


def _subtract(xp: Namespace, eigenstrain: Array, strain: Array) -> None:
    strain -= eigenstrain


def apply_moduli(xp: Namespace, moduli: Array, values: Array) -> None:
    values[...] = (moduli * values[None]).sum(axis=1)
