"""The product's kernels as PTX: right, within bounds and free of races."""

import numpy as np
import pytest

from gpuplast.backend import BlockMatrix, Pattern, select_backend
from gpuplast.elements import CELL_TYPES
from gpuplast.health import trust
from tests.backend.gpu import ptx
from tests.support import SOLID_TYPES


@pytest.mark.slow
def test_all_kernels_are_right_for_every_cell(stand_in):
    types = [CELL_TYPES[name] for name in SOLID_TYPES]
    assert max(trust.kernel_errors(select_backend("gpu"), types, thorough=True).values()) < 1e-9


def test_the_stand_in_would_notice_an_overrun(stand_in):
    backend = select_backend("gpu")
    pattern = Pattern.identity(250).moved(backend.to_device)
    matrix = BlockMatrix(pattern, backend.xp.ones((250, 2, 2)))
    with pytest.raises(ptx.KernelFault, match="out of bounds"):
        backend.multiply(matrix, backend.xp.ones(500), backend.xp.ones(499))


def test_an_empty_array_holds_nan(stand_in):
    assert np.isnan(stand_in.asnumpy(stand_in.empty(10**6))).all()


@pytest.mark.parametrize("dtype", [np.float64, np.bool_])
def test_a_large_array_comes_back_whole_in_any_order(backend, dtype):
    chosen = select_backend(backend)
    values = (np.arange(3 * 2**23 // np.dtype(dtype).itemsize) % 7).astype(dtype).reshape(3, -1)
    on_backend = chosen.to_device(values)
    assert np.array_equal(chosen.to_host(on_backend), values)
    assert np.array_equal(chosen.to_host(on_backend.T), values.T)
