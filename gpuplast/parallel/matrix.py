"""The sum of the ranks' block matrices, as PETSc takes it: stored, or as a product."""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, chunks
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.parallel.halo import Halo
from gpuplast.parallel.library import petsc, require_indices

_ROWS_AT_ONCE = 4096


class Rows:
    """PETSc's numbering of rows. It has those that a rank owns, which come first in our vectors."""

    def __init__(self, backend: Backend, halo: Halo | None, count: int, d: int) -> None:
        self.backend, self.halo, self.d, ranks = backend, halo, d, backend.ranks
        self.owners = halo.owners if halo else np.zeros(count, dtype=np.int32)
        self.owned_count = int(halo.is_owned.sum()) if halo else count
        counts = ranks.listed(self.owned_count)
        self.total = sum(counts)
        self.numbers = self.shared("update_ghosts", sum(counts[: ranks.index]) + np.arange(count))
        self.communicator = ranks.communicator or petsc().COMM_SELF

    @property
    def sizes(self) -> tuple[int, int]:
        return self.d * self.owned_count, self.d * self.total

    def shared(self, way: str, counts: HostArray) -> HostArray:
        """Whole numbers on the host, after the halo's method of that name."""
        if not self.halo:
            return counts
        values = getattr(self.halo, way)(self.backend.to_device(1.0 * counts))
        return self.backend.to_host(values).astype(np.int64)

    def vector(self, values: HostArray | float = 0.0) -> Any:
        """A vector of PETSc's, with those values."""
        vector = petsc().Vec().createMPI(self.sizes, self.d, self.communicator)
        vector.array_w[:] = np.ravel(values)
        return vector

    def to_petsc(self, vector: Array, out: Any) -> None:
        out.array_w[:] = self.backend.to_host(vector[: self.d * self.owned_count])

    def from_petsc(self, vector: Any, out: Array) -> Array:
        """Copy a vector of PETSc's into `out`, whose ghosts stay as they are."""
        out[: self.d * self.owned_count] = self.backend.to_device(
            vector.array_r.astype(out.dtype, copy=False)
        )
        return out

    def multiply(self, matrix: BlockMatrix, x: Array, out: Array) -> Array:
        return (self.halo or self.backend).multiply(matrix, x, out)


class Product:
    """What PETSc calls for A x. Our blocks take a third of the bytes of its rows."""

    def __init__(self, rows: Rows, matrix: BlockMatrix) -> None:
        self.rows, self.matrix = rows, matrix
        self._x, self._image = rows.backend.xp.zeros((2, matrix.shape[0]), matrix.values.dtype)

    def mult(self, _: Any, x: Any, out: Any) -> None:
        rows = self.rows
        rows.from_petsc(x, self._x)
        if rows.halo:
            rows.halo.update_ghosts(self._x)
        image = rows.backend.multiply(self.matrix, self._x, self._image)
        rows.to_petsc(rows.halo.collect(image) if rows.halo else image, out)

    def diagonal(self) -> Any:
        rows, backend = self.rows, self.rows.backend
        entries = (
            backend.to_host(self.matrix.diagonal_blocks()).astype(float).diagonal(axis1=1, axis2=2)
        )
        values = backend.to_device(entries.copy().ravel())
        rows.to_petsc(rows.halo.collect(values) if rows.halo else values, out := rows.vector())
        return out

    def operator(self) -> Any:
        rows = self.rows
        matrix = petsc().Mat().create(rows.communicator)
        matrix.setSizes((rows.sizes, rows.sizes), rows.d)
        matrix.setType("python")
        matrix.setPythonContext(self)
        return matrix.setUp()


def empty_matrix(rows: Rows, like: BlockMatrix) -> Any:
    """A matrix of PETSc's with room for the blocks of all ranks; a shared one counts for each."""
    library, pattern, d = petsc(), like.pattern.host, rows.d
    counts = np.zeros((pattern.row_count, 2), dtype=np.int64)  # in the owner's columns, and not
    for starts, columns in (pattern.arrays[:2], pattern.arrays[2:4]):
        lengths = np.diff(starts)
        apart = np.flatnonzero(np.repeat(rows.owners, lengths) != rows.owners[columns])
        others = np.diff(apart.searchsorted(starts))
        counts += np.column_stack([lengths - others, others])
    counts = np.minimum(
        rows.shared("collect", counts)[: rows.owned_count],
        [rows.owned_count, rows.total - rows.owned_count],
    )
    require_indices(d * rows.total, rows.backend.ranks.reduce(d * d * int(counts.sum()), "max"))
    lengths = tuple(np.repeat(d * by_row, d).astype(library.IntType) for by_row in counts.T)
    matrix = library.Mat().createAIJ((rows.sizes, rows.sizes), d, lengths, comm=rows.communicator)
    matrix.setOption(library.Mat.Option.ROW_ORIENTED, False)  # a row's blocks then lie one by one
    # PETSc sets this only on the ranks that have rows, and then they wait for the others for ever.
    matrix.setOption(library.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    matrix.setOption(library.Mat.Option.SYMMETRIC, True)
    matrix.setOption(library.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def fill(out: Any, rows: Rows, terms: list[tuple[float, BlockMatrix]]) -> None:
    """Fill `out` with a weighted sum of matrices of one pattern, a few rows at a time."""
    backend, index, pattern = rows.backend, petsc().IntType, terms[0][1].pattern
    host, numbers = pattern.host, rows.numbers.astype(index)
    if out.assembled:
        out.zeroEntries()
    for chunk in chunks(host.row_count, _ROWS_AT_ONCE):
        for is_stored, (starts, columns) in enumerate((host.arrays[2:4], host.arrays[:2])):
            chunk_starts = starts[chunk.start : chunk.stop + 1]
            if (span := slice(int(chunk_starts[0]), int(chunk_starts[-1]))).start == span.stop:
                continue
            places = span if is_stored else pattern.mirror_places[span]
            blocks: Any = sum(weight * matrix.values[places] for weight, matrix in terms)
            values = backend.to_host(blocks).swapaxes(1, 1 + is_stored)
            given = (
                (chunk_starts - chunk_starts[0]).astype(index),
                numbers[columns[span]],
                values.ravel(),
            )
            out.setValuesBlockedIJV(*given, addv=True, rowmap=numbers[chunk])
    out.assemble()
    diagonal = out.getDiagonal()  # a prescribed corner has none
    missing = (diagonal.max()[1] or 1.0) * (diagonal.array_r == 0)
    out.setDiagonal(rows.vector(missing), addv=True)
    out.setOption(petsc().Mat.Option.SPD, True)
