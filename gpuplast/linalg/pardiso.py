"""Intel MKL's PARDISO, for symmetric matrices whose pattern does not change."""

import ctypes
import os
import re
import weakref
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray

_DEFINITE, _INDEFINITE = 2, -2
_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1
_OUT_OF_MEMORY = (-2, -9)
# Entries for each thread, so that its work outlasts a turn on a busy core.
_THREAD_ENTRIES = 100_000


@cache
def library_path() -> str:
    """The path of MKL's library in its wheel. Raises `OSError` with the reason if there is none."""
    try:
        files = metadata.files("mkl") or []
    except metadata.PackageNotFoundError:
        raise OSError("the package mkl is not installed") from None
    for file in files:
        if re.fullmatch(r"(lib)?mkl_rt[.\d]*(\.so[.\d]*|\.dll)", file.name):
            return str(file.locate())
    raise OSError("the package mkl has no runtime library; install it again")


def is_wanted() -> bool:
    """Whether PARDISO does the direct solves: the extra "mkl" is installed, and not turned off."""
    if os.environ.get("GPUPLAST_MKL") == "0":
        return False
    try:
        return bool(library_path())
    except OSError:
        return False


@cache
def load_library() -> Any:
    # By default MKL's threads spin at each barrier, even while the one they wait for has no core.
    os.environ.setdefault("KMP_BLOCKTIME", "0")
    return ctypes.CDLL(library_path())


class Pardiso:
    """Cholesky's factorisation of an upper triangle in CSR, or LDLᵀ where that fails."""

    def __init__(self, row_starts: HostArray, columns: HostArray) -> None:
        self._pattern = row_starts.astype(np.int64), columns.astype(np.int64)
        self._handle = _Handle(_DEFINITE, *self._pattern)

    def factorise(self, values: HostArray) -> bool:
        """Factorise the matrix with these values, and return whether that succeeded."""
        self._values = values
        if self._handle.factorise(values):
            return True
        if self._handle.kind == _INDEFINITE:
            return False
        self._handle = _Handle(_INDEFINITE, *self._pattern)
        return self._handle.factorise(values)

    @property
    def negative_pivots(self) -> int:
        return int(self._handle.options[22]) if self._handle.kind == _INDEFINITE else 0

    def solve(self, rhs: HostArray) -> HostArray:
        x = np.zeros_like(rhs)
        self._handle.call(_SOLVE, self._values, rhs, x)
        return x


class _Handle:
    def __init__(self, kind: int, row_starts: HostArray, columns: HostArray) -> None:
        self.kind = kind
        self._analysed = False
        library = load_library()
        self.options = options = np.zeros(64, dtype=np.int64)
        options[0] = 1  # these options, not the defaults
        options[1] = 2  # METIS
        options[9] = 13  # perturb pivots below 1e-13
        options[20] = 1  # Bunch and Kaufman's pivots
        self._threads = min(library.MKL_Get_Max_Threads(), len(columns) // _THREAD_ENTRIES + 1)
        options[33] = self._threads  # results repeat
        options[34] = 1  # indices start at 0
        self._fixed = (library, np.zeros(64, dtype=np.int64), kind, row_starts, columns, options)
        unused = np.empty(1)
        weakref.finalize(self, _pardiso, *self._fixed, _RELEASE, unused, unused, unused)

    def factorise(self, values: HostArray) -> bool:
        unused = np.empty(1)
        if not self._analysed:
            self._analysed = self.call(_ANALYSE, values, unused, unused)
        return self._analysed and self.call(_FACTORISE, values, unused, unused)

    def call(self, phase: int, values: HostArray, rhs: HostArray, x: HostArray) -> bool:
        set_threads = load_library().MKL_Set_Num_Threads_Local
        earlier = set_threads(self._threads)
        try:
            error = _pardiso(*self._fixed, phase, values, rhs, x)
        finally:
            set_threads(earlier)
        if error in _OUT_OF_MEMORY:
            raise MemoryError
        return error == 0


def _pardiso(
    library: Any,
    state: HostArray,
    kind: int,
    row_starts: HostArray,
    columns: HostArray,
    options: HostArray,
    phase: int,
    values: HostArray,
    rhs: HostArray,
    x: HostArray,
) -> int:
    one, zero, matrix_type, job, size, error = np.array(
        [[1], [0], [kind], [phase], [len(row_starts) - 1], [0]], dtype=np.int64
    )
    arguments = (
        state, one, one, matrix_type, job, size, values, row_starts, columns,
        zero, one, options, zero, rhs, x, error,
    )  # fmt: skip
    library.pardiso_64(*(ctypes.c_void_p(array.ctypes.data) for array in arguments))
    return int(error[0])
