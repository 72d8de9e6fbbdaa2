"""The stand-in's raw kernels: the product's own .cu text, built by g++ and run on the host."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from tests.backend.gpu.standin.array import ndarray, traffic, unwrap

HEADER = Path(__file__).with_name("cuda_on_host.h")
SANITIZE = "GPUPLAST_TEST_SANITIZE"

settings = {"backwards": False}  # the order of threads and blocks, to show races


@cache
def _library(code, options):
    kernels = re.findall(r"\(THREADS\) (\w+)\(", code)
    if len({option[-1] for option in options if option.startswith(("-DHEIGHT", "-DWIDTH"))}) > 1:
        kernels.remove("smooth")
    code = code.replace('extern "C"', "static")  # g++ cannot give a coroutine a C name
    text = HEADER.read_text() + code + "".join(f"LAUNCHER({name})\n" for name in kernels)
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags = [*options, "-std=c++20", *(checks if os.environ.get(SANITIZE) else ["-O2"])]
    folder = Path(__file__).with_name("__pycache__")
    folder.mkdir(exist_ok=True)
    path = folder / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:20]}.so"
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=folder) as work:
            command = ["g++", *flags, "-shared", "-fPIC", "-x", "c++", "-", "-o", f"{work}/built"]
            subprocess.run(command, input=text, text=True, check=True)
            os.replace(f"{work}/built", path)
    return ctypes.CDLL(str(path))


class RawModule:
    def __init__(self, *, code, options):
        self._library = _library(code, options)

    def get_function(self, name):
        launcher = getattr(self._library, f"launch_{name}")

        def launch(grid, block, arguments):
            assert all(type(size) is int and size > 0 for size in (*grid, *block))
            # As CUDA takes them: the address of each argument's bytes.
            held = [_bytes_of(argument) for argument in arguments]
            addresses = (ctypes.c_void_p * len(held))(*(each.ctypes.data for each in held))
            traffic.launches += 1
            status = launcher(addresses, len(held), *(*grid, 1)[:2], *block, settings["backwards"])
            assert status == 0, f"{name}: wrong arguments, or a barrier that some threads miss"

        return launch


def _bytes_of(argument):
    if isinstance(argument, ndarray):
        return np.array(unwrap(argument).ctypes.data, dtype=np.uintp)
    assert isinstance(argument, np.generic)
    return np.array(argument)
