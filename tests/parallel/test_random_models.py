"""Random models give the same answers on ranks, even where one rank has hardly any cells."""

import pytest

from tests.parallel.launching import needs_mpi, on_ranks

pytestmark = [pytest.mark.slow, needs_mpi]


@pytest.mark.parametrize(("count", "first", "last"), [(2, 0, 8), (3, 10, 10)])
def test_random_models_on_ranks(count, first, last):
    done = on_ranks(
        count, "-m", "tests.generators.models", first, last, "--without=contact,interface"
    )
    assert f"ranks: {last - first + 1} of {last - first + 1}," in done.stdout
