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
