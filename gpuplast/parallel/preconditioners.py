"""PETSc's preconditioner on its copy of a matrix, and a level of quadratic cells above that."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.base import CoarseSpace, System
from gpuplast.linalg.coarsening import Transfer, interpolation
from gpuplast.parallel.library import petsc
from gpuplast.parallel.matrix import Product, Rows, empty_matrix, fill

_STIFFENING = 1e-4  # the share of the stiffest in an inexact one: a tangent vanishes at an apex
_LEAST_DIAGONAL = 0.05  # of the elastic one, in a smoother, for the same reason


class Copied:
    """The preconditioner that `options` ask for, on a copy. Its finest level uses `product`."""

    multiplies_in_refresh = True

    def __init__(
        self, stiffest: BlockMatrix, product: Product, modes: HostArray | None, options: Any
    ) -> None:
        """`modes` are for the rows that this rank owns."""
        library, self._rows, self._stiffest = petsc(), product.rows, stiffest
        self._copy = empty_matrix(self._rows, self._stiffest)
        fill(self._copy, self._rows, [(1.0, self._stiffest)])
        self._is_exact = options.getString("ksp_type") == "preonly"
        if modes is not None:
            vectors = [self._rows.vector(mode) for mode in np.moveaxis(modes, 2, 0)]
            kernel = library.NullSpace().create(vectors=vectors, comm=self._rows.communicator)
            self._copy.setNearNullSpace(kernel)
        self._jacobi = jacobi = _Jacobi(self._copy.getDiagonal())
        if options.getString("pc_type") == "gamg" and "mg_fine_ksp_type" not in options:
            options["mg_fine_ksp_chebyshev_eigenvalues"] = jacobi.bounds(product)
        self.pc = pc = library.PC().create(self._rows.communicator)
        pc.setOptionsPrefix(options.prefix)
        pc.setOperators(product.operator(), self._copy)
        pc.setFromOptions()
        _set_up(pc)
        if pc.getType() == "gamg" and pc.getMGLevels() > 1:
            finest = pc.getMGSmoother(pc.getMGLevels() - 1).pc
            if finest.getType() == "jacobi":
                jacobi.serve(finest)

    def apply(self, _: Any, rhs: Any, x: Any) -> None:
        self.pc.apply(rhs, x)

    def refresh(self, matrix: BlockMatrix) -> None:
        share = 0.0 if self._is_exact else _STIFFENING
        fill(
            self._copy, self._rows, [(1 - share, matrix), *[(share, self._stiffest)] * bool(share)]
        )
        _set_up(self.pc)

    def refit(self) -> None:
        """Fit the finest smoother to the present matrix of its product."""
        self._jacobi.refit()


class Cornered:
    """A preconditioner that smooths, and leaves the rest to a `Copied` on the cells' corners.

    So PETSc never holds the matrix of quadratic cells, and GAMG has what it is good at.
    """

    multiplies_in_refresh = False

    def __init__(self, product: Product, system: System, space: CoarseSpace, options: Any) -> None:
        rows, backend = product.rows, system.backend
        prolongation = interpolation(backend, space, system.free, np.float64)
        self._transfer = Transfer(backend, system.stiffest.pattern, prolongation)
        self._transfer.project(system.stiffest)
        coarse = self._transfer.coarse
        corners = Rows(backend, rows.halo and rows.halo.of(space.rows), len(space.rows), rows.d)
        stiffest = replace(coarse, values=coarse.values.copy())
        modes = system.backend.to_host(system.near_kernel(space.rows[: corners.owned_count]))
        self._below = Copied(stiffest, Product(corners, coarse), modes, options)

        self._jacobi = jacobi = _Jacobi(product.diagonal())
        self._operator = product.operator()
        settings = {
            "type": "chebyshev", "max_it": 2, "norm_type": "none",
            "chebyshev_eigenvalues": jacobi.bounds(product),
        }  # fmt: skip
        for key, value in settings.items():
            options[f"quadratic_ksp_{key}"] = options.getString(f"quadratic_ksp_{key}", str(value))
        self._smoother = smoother = petsc().KSP().create(rows.communicator)
        smoother.setOptionsPrefix(f"{options.prefix}quadratic_")
        smoother.setOperators(self._operator)
        jacobi.serve(smoother.pc)
        smoother.setFromOptions()
        self._upwards = _interpolation(rows, corners, space, system.free)
        self._coarse_rhs, self._residual = self._upwards.createVecs()
        self._coarse_x = self._coarse_rhs.duplicate()

    def apply(self, _: Any, rhs: Any, x: Any) -> None:
        self._smoother.setInitialGuessNonzero(False)
        self._smoother.solve(rhs, x)
        self._operator.mult(x, self._residual)
        self._residual.aypx(-1.0, rhs)
        self._upwards.multTranspose(self._residual, self._coarse_rhs)
        self._below.pc.apply(self._coarse_rhs, self._coarse_x)
        self._upwards.multAdd(self._coarse_x, x, x)
        self._smoother.setInitialGuessNonzero(True)
        self._smoother.solve(rhs, x)

    def refresh(self, matrix: BlockMatrix) -> None:
        self._transfer.project(matrix)
        self._below.refresh(self._transfer.coarse)

    def refit(self) -> None:
        """Fit the smoothers of both levels to the present matrices of their products."""
        self._jacobi.refit()
        self._below.refit()


def _set_up(pc: Any) -> None:
    """Set up a preconditioner, but drop the workings of GAMG's products: a tenth of all memory."""
    options, key = petsc().Options(), "mat_product_clear"
    is_ours = key not in options
    if is_ours:
        options[key] = True
    try:
        pc.setUp()
    finally:
        if is_ours:
            del options[key]


class _Jacobi:
    """A smoother keeps the diagonal and the bounds of the elastic matrix, until `refit`.

    With those it converges for every softer one, so no stale level can make the cycle indefinite.
    """

    def __init__(self, diagonal: Any) -> None:
        self._inverse = diagonal
        self._inverse.reciprocal()
        self._bounded: tuple[Product, float] | None = None  # with the largest eigenvalue
        self._least: Any = None

    def apply(self, _: Any, residual: Any, out: Any) -> None:
        out.pointwiseMult(self._inverse, residual)

    def serve(self, pc: Any) -> None:
        pc.setType("python")
        pc.setPythonContext(self)

    def bounds(self, product: Product) -> str:
        """The bounds for Chebyshev's method."""
        largest = max(self._largest_eigenvalue(product), 1.0)
        self._bounded = product, largest
        return f"{0.1 * largest},{1.1 * largest}"

    def refit(self) -> None:
        """Take the diagonal of the product's present matrix, scaled so that the bounds hold."""
        if not self._bounded:
            return
        product, largest = self._bounded
        if self._least is None:
            self._least = self._inverse.copy()
            self._least.reciprocal()
            self._least.scale(_LEAST_DIAGONAL)
        self._inverse.pointwiseMax(product.diagonal(), self._least)
        self._inverse.reciprocal()
        self._inverse.scale(largest / max(self._largest_eigenvalue(product), 1.0))

    def _largest_eigenvalue(self, product: Product) -> float:
        """That of the scaled matrix, by Lanczos's method."""
        rows = product.rows
        ksp = petsc().KSP().create(rows.communicator)
        ksp.setOperators(product.operator())
        ksp.setType("cg")
        self.serve(ksp.pc)
        ksp.setComputeSingularValues(True)
        ksp.setTolerances(rtol=1e-12, atol=0.0, divtol=1e30, max_it=15)
        rhs = rows.vector(np.random.default_rng(0).standard_normal(rows.sizes[0]))
        ksp.solve(rhs, rhs.duplicate())
        largest = float(ksp.computeExtremeSingularValues()[0])
        ksp.destroy()
        return largest


def _interpolation(rows: Rows, corners: Rows, space: CoarseSpace, free: HostArray) -> Any:
    from scipy.sparse import csr_array, diags_array, eye_array, kron

    d, pattern, index = rows.d, space.pattern, petsc().IntType
    scalar = csr_array((space.weights, pattern.columns, pattern.row_starts))[: rows.owned_count]
    masks = [
        diags_array(1.0 * each.ravel()) for each in (free[: rows.owned_count], free[space.rows])
    ]
    matrix = (masks[0] @ kron(scalar, eye_array(d), format="csr") @ masks[1]).tocsr()
    columns = corners.numbers[matrix.indices // d] * d + matrix.indices % d
    matrix = csr_array((matrix.data, columns, matrix.indptr), (rows.sizes[0], corners.sizes[1]))
    matrix.sort_indices()
    arrays = matrix.indptr.astype(index), matrix.indices.astype(index), matrix.data
    return petsc().Mat().createAIJ((rows.sizes, corners.sizes), csr=arrays, comm=rows.communicator)
