"""The modules `cupy` and `cupyx.scipy.sparse` of the stand-in."""

from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.sparse

from tests.backend.gpu.standin.array import (
    FUNCTIONS,
    UFUNCS,
    OutOfMemoryError,
    ndarray,
    offer,
    traffic,
    unwrap,
    wrap,
)
from tests.backend.gpu.standin.emulator import RawModule

UFUNC_KEYWORDS = ("out",)
MEMORY = 8 * 2**30


class CUDARuntimeError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"


class Device:
    mem_info = (MEMORY, MEMORY)

    def __init__(self, device):
        self.id = device

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return False

    def synchronize(self):
        traffic.synchronisations += 1


class csr_matrix:
    def __init__(self, arrays, shape):
        data, indices, starts = unwrap(arrays)
        assert data.dtype == np.float64
        assert indices.dtype == starts.dtype == np.int32
        self._matrix = scipy.sparse.csr_matrix((data, indices, starts), shape=shape)
        self._matrix.check_format()
        self.shape = shape

    def __matmul__(self, other):
        if isinstance(other, ndarray):
            return wrap(self._matrix @ unwrap(other))
        product = self._matrix @ other._matrix
        return csr_matrix(
            tuple(map(wrap, (product.data, product.indices, product.indptr))), product.shape
        )

    def tocoo(self):
        entries = self._matrix.tocoo()
        return SimpleNamespace(
            row=wrap(entries.row), col=wrap(entries.col), data=wrap(entries.data)
        )

    def get(self):
        traffic.downloads.append(self._matrix.nnz)
        return self._matrix.copy()


def _asarray(values):
    traffic.uploads.append(values.size)
    traffic.allocate(values.nbytes)
    return ndarray(np.array(values))


def _asnumpy(array):
    traffic.downloads.append(array.size)
    traffic.synchronisations += 1
    return np.array(unwrap(array), order="C")


def _module(name, **contents):
    module = ModuleType(name)
    module.__spec__ = ModuleSpec(name, None)
    vars(module).update(contents)
    return module


def build():
    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        driverGetVersion=lambda: 12090,
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda device: {"name": f"stand-in {device}".encode()},
    )
    memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
    cupy = _module(
        "cupy",
        __version__="0",
        RawModule=RawModule,
        asarray=_asarray,
        asnumpy=_asnumpy,
        cuda=SimpleNamespace(Device=Device, memory=memory, runtime=runtime),
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=int, used_bytes=lambda: MEMORY),
        inf=np.inf,
        ndarray=ndarray,
        **{name: offer(name, getattr(np, name), keywords) for name, keywords in FUNCTIONS.items()},
        **{name: offer(name, getattr(np, name), UFUNC_KEYWORDS) for name in UFUNCS},
    )
    sparse = _module("cupyx.scipy.sparse", csr_matrix=csr_matrix)
    scientific = _module("cupyx.scipy", sparse=sparse)
    return {m.__name__: m for m in (cupy, sparse, scientific, _module("cupyx", scipy=scientific))}
