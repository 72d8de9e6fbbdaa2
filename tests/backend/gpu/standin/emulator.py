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

from tests.backend.gpu.standin.array import ndarray, shadow, twin_of, unwrap
from tests.backend.gpu.standin.traffic import traffic

HEADER = Path(__file__).with_name("cuda_on_host.h")
SANITIZE = "GPUPLAST_TEST_SANITIZE"

settings = {"backwards": False}  # the order of threads and blocks, to show races


@cache
def _library(code, options):
    command = ["g++", *options, "-E", "-P", "-x", "c++", "-"]
    kept = subprocess.run(command, input=code, text=True, check=True, capture_output=True).stdout
    kernels = re.findall(r"__launch_bounds__\([\d, ]+\) (\w+)\(", kept)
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
        self._twin = shadow.cupy and shadow.cupy.RawModule(code=code, options=options)

    def get_function(self, name):
        launcher = getattr(self._library, f"launch_{name}")
        twin = self._twin and self._twin.get_function(name)

        def launch(grid, block, arguments):
            assert all(type(size) is int and size > 0 for size in (*grid, *block))
            # As CUDA takes them: the address of each argument's bytes.
            held = [_bytes_of(argument) for argument in arguments]
            addresses = (ctypes.c_void_p * len(held))(*(each.ctypes.data for each in held))
            if twin:
                assert all(map(_has_the_strides_of_its_twin, arguments)), name
                twin(grid, block, twin_of(arguments))

            def run():
                status = launcher(
                    addresses, len(held), *(*grid, 1)[:2], *block, settings["backwards"]
                )
                assert status == 0, f"{name}: wrong arguments, or a barrier that some threads miss"

            if traffic.capture is None:
                traffic.launch()
                run()
            else:
                traffic.capture.append(run)

        return launch


def _has_the_strides_of_its_twin(argument):
    if not isinstance(argument, ndarray) or not argument.size:
        return True
    both = zip(argument.shape, argument.strides, twin_of(argument).strides, strict=True)
    return all(length == 1 or own == real for length, own, real in both)


def _bytes_of(argument):
    if isinstance(argument, ndarray):
        return np.array(unwrap(argument).ctypes.data, dtype=np.uintp)
    assert isinstance(argument, np.generic)
    return np.array(argument)
