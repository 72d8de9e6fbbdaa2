"""The compilers: NVRTC for the kernels, and g++ for the interpreter. Results are kept on disk."""

import ctypes
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
_BUILD = (
    "g++", "-std=c++20", "-O3", "-march=native", "-ffp-contract=off", "-fno-math-errno",
    "-fno-trapping-math", "-fno-strict-aliasing", "-shared", "-fPIC", "-fno-semantic-interposition",
)  # fmt: skip
_FLUSH = "-ftz=true"  # CuPy adds it to the options of every kernel


class Resources(NamedTuple):
    """What the machine code of a kernel takes, by the report of ptxas."""

    registers: int
    shared_bytes: int
    stack_bytes: int


@cache
def missing_tool():
    """What to install before kernels can be run as PTX, or None.

    It also loads NVRTC, which must happen before the stand-in hides the real CuPy.
    """
    if not shutil.which("g++"):
        return "g++"
    try:
        _nvrtc()
    except (ImportError, RuntimeError, OSError):
        return 'CuPy and NVRTC, from the extra "test-cuda"'
    return None


def ptx_of(source, options):
    """The PTX for an H100."""
    options = (*options, _FLUSH, "-arch=compute_90")

    def write(path):
        path.write_bytes(_compiled(source, options, _nvrtc().getPTX).rstrip(b"\0"))

    return _cached(".ptx", (source, options, _nvrtc().getVersion()), write).read_text()


@cache
def resources_of(source, options, architecture):
    """The `Resources` of each kernel by name, on a card such as sm_90."""
    options = (*options, _FLUSH, f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache")

    def write(path):
        path.write_text(_compiled(source, options, _nvrtc().getProgramLog))

    log = _cached(".log", (source, options, _nvrtc().getVersion()), write).read_text()
    found = {}
    for report in log.split("Compiling entry function '")[1:]:
        figures = [re.search(rf"(\d+) {u}", report) for u in ("reg", "bytes smem", "bytes stack")]
        found[report.partition("'")[0]] = Resources(*(int(f[1]) if f else 0 for f in figures))
    return found


@cache
def interpreter():
    """The library that is built from interpreter.cpp, for this very processor."""
    texts = [path.read_text() for path in sorted([*FOLDER.glob("*.h"), *FOLDER.glob("*.cpp")])]
    macros = ["g++", "-march=native", "-dM", "-E", "-x", "c++", os.devnull]
    processor = sorted(subprocess.run(macros, check=True, capture_output=True).stdout.splitlines())

    def build(path):
        subprocess.run([*_BUILD, FOLDER / "interpreter.cpp", "-o", path], check=True)

    return ctypes.CDLL(str(_cached(".so", (texts, _BUILD, processor), build)))


@cache
def _nvrtc():
    from cupy_backends.cuda.libs import nvrtc

    nvrtc.getVersion()  # loads the library
    return nvrtc


def _compiled(source, options, fetch):
    nvrtc = _nvrtc()
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, list(options))
        return fetch(program)
    except nvrtc.NVRTCError:
        raise RuntimeError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)


def _cached(suffix, key, write):
    """The file for `key`, which `write(path)` makes if it is new. Processes may share it."""
    folder = FOLDER / "__pycache__"
    path = folder / (hashlib.sha256(repr(key).encode()).hexdigest()[:20] + suffix)
    if not path.exists():
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as work:
            write(Path(work, "new"))
            os.replace(Path(work, "new"), path)
    return path
