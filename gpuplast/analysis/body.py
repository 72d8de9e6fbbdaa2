"""The discrete body: its internal force and its tangent stiffness at a displacement."""

import math
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from gpuplast.analysis.stopwatch import Stopwatch
from gpuplast.arrays import Array, HostArray, chunks
from gpuplast.assembly.assembler import Assembler
from gpuplast.assembly.coarse import corner_space, rigid_motions
from gpuplast.assembly.layout import Part
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.base import System
from gpuplast.materials import State
from gpuplast.materials.base import state_at


@dataclass(eq=False)
class PointValues:
    """What the integration points of one part hold. It never leaves the back end unasked."""

    stress: Array
    state: State
    plastic: Array


@dataclass(eq=False)
class Configuration:
    displacement: Array
    internal_force: Array
    points: list[PointValues]
    plastic_count: int | None = None  # until it is asked for: a GPU would wait for it


class Body:
    """`trial` is the step from `accepted` to the displacement that was evaluated last."""

    def __init__(self, assembler: Assembler, clock: Stopwatch) -> None:
        self.assembler, self.layout, self.backend = assembler, assembler.layout, assembler.backend
        self.free = assembler.free
        self._clock = clock
        self._parts = self.layout.parts
        self.materials = [part.material for part in self._parts]
        xp = self.backend.xp
        self.strains = [xp.zeros((self.layout.components, p.point_count)) for p in self._parts]
        self.accepted, self.trial = self._unloaded(), self._unloaded()
        with clock("assembly"):
            self.elastic_matrix = self.assemble_elastic()
        self._tangent_matrix: BlockMatrix | None = None
        self.tangent_times: list[tuple[int, float]] = []  # with the plastic points of each

    def system(self, free: HostArray) -> System:
        """What a linear solver may know. `free` is (nodes, d), on the host."""
        layout = self.layout
        centre, size = layout.points.mean(axis=0), np.ptp(layout.points, axis=0).max()
        return System(
            self.backend,
            self.elastic_matrix,
            layout.diagonal_blocks,
            free,
            lambda nodes: rigid_motions((layout.points[nodes] - centre) / size),
            lambda: corner_space(layout.node_count, [part.block for part in layout.parts]),
        )

    def accept(self) -> None:
        """Make the trial the converged state. The old one stays as `trial` until it is reused."""
        self.accepted, self.trial = self.trial, self.accepted

    def evaluate(self, displacement: Array) -> Array:
        """The internal force, after one implicit step from the accepted state."""
        force = self.backend.xp.zeros_like(displacement)
        for index, part in enumerate(self._parts):
            with self._clock("assembly"):
                self.assembler.strain(part, displacement, self.strains[index])
                with self._clock("material"):
                    self._update(index)
                self.assembler.add_internal_force(part, self.trial.points[index].stress, force)
        self.trial.displacement, self.trial.internal_force = displacement, force
        self.trial.plastic_count = None
        return force

    def elastic_force(self, displacement: Array) -> Array:
        """K_elast u, prescribed entries included. It spoils the trial."""
        force = self.backend.xp.zeros_like(displacement)
        with self._clock("assembly"):
            for part, values in zip(self._parts, self.strains, strict=True):
                self.assembler.strain(part, displacement, values)
                for chunk in self.layout.point_chunks(part):
                    values[:, chunk] = part.material.at(chunk).elastic_stress(values[:, chunk])
                self.assembler.add_internal_force(part, values, force)
        return force

    def energy_norm(self) -> float:
        """√(u · K_elast u) of the trial displacement."""
        total = 0.0
        for part, strain in zip(self._parts, self.strains, strict=True):
            for chunk in self.layout.point_chunks(part):
                stress = part.material.at(chunk).elastic_stress(strain[:, chunk])
                total += ((stress * strain[:, chunk]).sum(axis=0) * part.volumes[chunk]).sum()
        return math.sqrt(abs(float(total)))

    def plastic_count(self, configuration: Configuration) -> int:
        if configuration.plastic_count is None:
            counts = [self.backend.xp.count_nonzero(own.plastic) for own in configuration.points]
            configuration.plastic_count = int(sum(counts))
        return configuration.plastic_count

    def tangent_matrix(self, stiffening: float) -> BlockMatrix:
        """K_elast + (1 − stiffening) Bᵀ (D − D_elast) B at the trial, summed over plastic cells."""
        xp, started = self.backend.xp, perf_counter()
        if not (plastic_points := self.plastic_count(self.trial)):
            return self.elastic_matrix
        with self._clock("assembly"):
            matrix = self._tangent_matrix = self._tangent_matrix or self.layout.zero_matrix()
            self.backend.copy(self.elastic_matrix.values, matrix.values)
            for index, part in enumerate(self._parts):
                by_cell = self.trial.points[index].plastic.reshape(-1, part.points_per_cell)
                cells = xp.flatnonzero(by_cell.any(axis=1))
                self._add_softening(index, cells, 1 - stiffening, matrix)
        self.tangent_times.append((plastic_points, perf_counter() - started))
        return matrix

    def _update(self, index: int) -> None:
        old, new = self.accepted.points[index], self.trial.points[index]

        def update(chunk: slice) -> None:
            material, strain = self.materials[index].at(chunk), self.strains[index][:, chunk]
            response = material.update(self.backend.xp, strain, state_at(old.state, chunk))
            new.stress[:, chunk], new.plastic[chunk] = response.stress, response.plastic
            for name, values in new.state.items():
                values[..., chunk] = response.state[name]

        list(self.backend.each(update, self.layout.point_chunks(self._parts[index])))

    def _add_softening(self, index: int, cells: Array, share: float, out: BlockMatrix) -> None:
        part = self._parts[index]
        pieces = list(chunks(len(cells), self.backend.chunk_points // part.points_per_cell))
        moduli = self.backend.each(lambda own: self._softening(index, cells[own], share), pieces)
        with self._clock("material"):
            for piece, softening in zip(pieces, moduli, strict=True):
                with self._clock("assembly"):
                    self.assembler.add_stiffness(part, cells[piece], softening, out)

    def _softening(self, index: int, cells: Array, share: float) -> Array:
        """share · (D − D_elast) at the points of `cells`. Storing D would cost more than this."""
        xp, points = self.backend.xp, self._points_of(self._parts[index], cells)
        material = self.materials[index].at(points)
        state = state_at(self.accepted.points[index].state, points)
        response = material.update(xp, self.strains[index].take(points, axis=1), state)
        tangent = response.tangent()
        if not material.symmetric:
            tangent = (tangent + tangent.transpose(1, 0, 2)) / 2
        tangent -= material.elastic_tangent(xp, self.layout.components)
        tangent *= share * response.plastic
        return xp.ascontiguousarray(tangent)

    def _points_of(self, part: Part, cells: Array) -> Array:
        within = self.backend.xp.arange(part.points_per_cell)
        return (cells[:, None] * part.points_per_cell + within).ravel()

    def _unloaded(self) -> Configuration:
        xp, components = self.backend.xp, self.layout.components
        points = [
            PointValues(
                xp.zeros((components, part.point_count)),
                part.material.initial_state(xp, components, part.point_count),
                xp.zeros(part.point_count, dtype=bool),
            )
            for part in self._parts
        ]
        return Configuration(xp.zeros(self.layout.size), xp.zeros(self.layout.size), points)

    def assemble_elastic(self) -> BlockMatrix:
        xp, layout = self.backend.xp, self.layout
        matrix = layout.zero_matrix()
        for part in self._parts:
            cells, per_cell = xp.arange(len(part.block)), part.points_per_cell
            uniform = isinstance(part.material.shear, float)
            size = len(cells) if uniform else self.backend.chunk_points // per_cell
            for chunk in chunks(len(cells), size):
                material = part.material.at(slice(chunk.start * per_cell, chunk.stop * per_cell))
                moduli = material.elastic_tangent(xp, layout.components)
                self.assembler.add_stiffness(part, cells[chunk], moduli, matrix)
        # A prescribed entry gets a diagonal like those of its node's free entries, if it has any.
        blocks = matrix.values[layout.diagonal_blocks]
        self.diagonal = blocks.diagonal(axis1=1, axis2=2).copy().ravel()
        own = self.diagonal.reshape(-1, layout.dimension).max(axis=1)
        filling = xp.where(own > 0, own, float(own.mean()) or 1.0)[:, None]
        fixed = (1 - self.free).reshape(-1, layout.dimension)
        blocks += (filling * fixed)[:, :, None] * xp.eye(layout.dimension)
        matrix.values[layout.diagonal_blocks] = blocks
        return matrix
