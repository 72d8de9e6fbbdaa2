"""The modules `cupy`, `cupyx.scipy.sparse` and `nvmath` of the stand-in."""

from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.sparse

from tests.backend.gpu.standin import nvmath, streams
from tests.backend.gpu.standin.array import (
    FUNCTIONS,
    UFUNCS,
    ndarray,
    offer,
    shadow,
    twin_of,
    unwrap,
    wrap,
)
from tests.backend.gpu.standin.emulator import RawModule
from tests.backend.gpu.standin.traffic import OutOfMemoryError, traffic

UFUNC_KEYWORDS = ("out",)


class CUDARuntimeError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"


class MemoryPool:
    limit = 0

    def free_bytes(self):
        return 0

    def used_bytes(self):
        return traffic.held

    def get_limit(self):
        return self.limit

    def free_all_blocks(self):
        pass


class csr_matrix:
    def __init__(self, arrays, shape):
        data, indices, starts = unwrap(arrays)
        assert data.dtype == np.float64
        assert indices.dtype == starts.dtype == np.int32
        self._matrix = scipy.sparse.csr_matrix((data, indices, starts), shape=shape)
        self._matrix.check_format()
        self.shape, self.data = shape, wrap(self._matrix.data)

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
    traffic.launch()
    return wrap(np.array(values), shadow.cupy and shadow.cupy.asarray(values))


def _asnumpy(array, out=None):
    traffic.downloads.append(array.size)
    traffic.wait()
    if shadow.cupy:
        shadow.cupy.asnumpy(twin_of(array), out=out)
    if out is None:
        return np.array(unwrap(array), order="C")
    assert (out.shape, out.dtype) == (array.shape, array.dtype)
    out[...] = unwrap(array)
    return out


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
    cuda = SimpleNamespace(
        **{
            name: getattr(streams, name)
            for name in ("Device", "Event", "Stream", "get_elapsed_time")
        },
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        nvrtc=SimpleNamespace(getVersion=lambda: (12, 9), getSupportedArchs=lambda: (50, 89, 121)),
        runtime=runtime,
    )
    cupy = _module(
        "cupy",
        __version__="0",
        RawModule=RawModule,
        asarray=_asarray,
        asnumpy=_asnumpy,
        cuda=cuda,
        get_default_memory_pool=MemoryPool,
        inf=np.inf,
        ndarray=ndarray,
        **{name: offer(name, getattr(np, name), keywords) for name, keywords in FUNCTIONS.items()},
        **{name: offer(name, getattr(np, name), UFUNC_KEYWORDS) for name in UFUNCS},
    )
    sparse = _module("cupyx.scipy.sparse", csr_matrix=csr_matrix)
    scientific = _module("cupyx.scipy", sparse=sparse)
    return {m.__name__: m for m in (cupy, sparse, scientific, _module("cupyx", scipy=scientific))}


def build_nvmath():
    offered = {name: value for name, value in vars(nvmath).items() if name.startswith("Direct")}
    advanced = _module("nvmath.sparse.advanced", **offered)
    sparse = _module("nvmath.sparse", advanced=advanced)
    return {m.__name__: m for m in (advanced, sparse, _module("nvmath", sparse=sparse))}
