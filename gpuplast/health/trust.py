"""Whether a back end can be trusted: for the first run on a card, and for `gpuplast doctor`."""

from collections.abc import Sequence

import numpy as np

from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import Backend, select_backend
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.errors import ResourceError, notices
from gpuplast.health.comparisons import (
    cell_comparisons,
    largest_errors,
    matrix_comparisons,
    solver_comparisons,
    vector_comparisons,
)

TOLERANCE = 1e-9


def verified_backend(name: str, device: int | None) -> Backend:
    """As `select_backend`. The first use of a card checks its kernels briefly."""
    backend = select_backend(name, device)
    if backend.is_verified():
        return backend
    notices.warning("First run on %s: compiling and checking its kernels.", backend.description)
    try:
        errors = kernel_errors(backend, [CELL_TYPES["hex8"]], thorough=False)
        if failed := [kernel for kernel, error in errors.items() if not error <= TOLERANCE]:
            raise ResourceError(
                f"the GPU gives wrong results in {', '.join(failed)}. Update its driver, and run "
                "gpuplast doctor."
            )
    except ResourceError as reason:
        if name == "gpu" or device is not None:
            raise
        notices.warning("Using the CPU: %s", reason)
        return select_backend("cpu")
    backend.set_verified()
    return backend


def kernel_errors(backend: Backend, types: Sequence[CellType], thorough: bool) -> dict[str, float]:
    """The largest relative error of each kernel."""
    variants = [Kinematics()]
    if thorough:
        variants += [Kinematics(b_bar=True), Kinematics("axisymmetric")]
    shapes = [(2, 2), (2, 3), (3, 2)] * thorough + [(3, 3), (3, 6), (6, 3), (6, 6)]
    with backend.running():
        comparisons = list(vector_comparisons(backend))
        for shape in shapes:
            comparisons += matrix_comparisons(backend, shape, np.float32)
            if thorough or shape == (3, 3):
                comparisons += matrix_comparisons(backend, shape, np.float64)
        for cell_type in types:
            for kinematics in variants:
                if cell_type.dimension == 2 or not kinematics.axisymmetric:
                    comparisons += cell_comparisons(backend, FusedAssembler, cell_type, kinematics)
        return largest_errors(backend, comparisons)


def solver_errors(backend: Backend) -> dict[str, float]:
    """Those of the sparse assembler, and of each linear solver."""
    with backend.running():
        return largest_errors(backend, list(solver_comparisons(backend)))
