import pytest


@pytest.fixture(params=[300, pytest.param(1000, marks=pytest.mark.slow)])
def rounds(request):
    """Of damage to a file."""
    return request.param
