"""The mode in which the CPU's handwritten kernels check their indices."""

import sys

import pytest

from tests.support import run_process

PRODUCT = """
import numpy as np
from gpuplast.backend import BlockMatrix, Pattern, select_backend

matrix = BlockMatrix(Pattern.identity(100), np.ones((100, 2, 2)))
room = np.ones((2, 200))  # so that an overrun harms nothing
select_backend("cpu").multiply(matrix, room[0, :{read}], room[1, :{written}])
print(room[1].sum())
"""


@pytest.mark.parametrize(("read", "written"), [(200, 200), (199, 200), (200, 199)])
def test_an_overrun_by_one_item_stops_the_process(read, written):
    program = [sys.executable, "-c", PRODUCT.format(read=read, written=written)]
    done = run_process(program, check=False, GPUPLAST_CHECK_INDICES="1")
    if read == written:
        assert done.stdout == "400.0\n"
    else:
        assert done.returncode != 0
        assert not done.stdout
        assert "Traceback" not in done.stderr
