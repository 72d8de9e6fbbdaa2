import os

import pytest

from gpuplast import ResourceError
from gpuplast.backend import select_backend
from gpuplast.linalg import pardiso
from tests.backend.gpu import standin


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "stand_in" in item.fixturenames:
            item.add_marker(pytest.mark.ptx)
    # The longest test runs the quick benchmark. At the end, it would leave other processes idle.
    items.sort(key=lambda item: item.name != "test_the_commands_of_a_page_run[CONTRIBUTING.md]")


def pytest_runtest_setup(item):
    if item.get_closest_marker("ptx") and (missing := standin.missing_tool()):
        pytest.skip(f"running the CUDA kernels as PTX needs {missing}")


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """The processes of one run share their compiled kernels, and leave the user's cache alone."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", os.environ.get("GPUPLAST_TEST_CACHE", str(folder / "cache")))
        patch.setenv("GPUPLAST_MKL", "0")  # as in the default install
        yield


@pytest.fixture
def with_mkl(monkeypatch):
    monkeypatch.delenv("GPUPLAST_MKL")
    if not pardiso.is_wanted():
        pytest.skip('needs the extra "mkl"')


@pytest.fixture
def stand_in():
    """The stand-in's module `cupy`, installed for the test."""
    with standin.installed() as cupy:
        yield cupy


@pytest.fixture(
    params=[
        "cpu",
        pytest.param("stand-in", marks=[pytest.mark.slow, pytest.mark.ptx]),
        pytest.param("gpu", marks=pytest.mark.gpu),
    ]
)
def backend(request):
    """The name of each back end in turn. "gpu" is first the stand-in, then a real card."""
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif request.param == "gpu":
        try:
            select_backend("gpu")
        except ResourceError as reason:
            pytest.skip(f"needs a real GPU: {reason}")
    return "cpu" if request.param == "cpu" else "gpu"
