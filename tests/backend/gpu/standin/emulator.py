"""The stand-in's raw kernels: the product's own CUDA, compiled by NVRTC and run as PTX."""

import numpy as np

from tests.backend.gpu import ptx
from tests.backend.gpu.standin.array import ndarray, shadow, twin_of, unwrap
from tests.backend.gpu.standin.traffic import traffic


class RawModule:
    def __init__(self, *, code, options):
        self._program = code, tuple(options)
        self._twin = shadow.cupy and shadow.cupy.RawModule(code=code, options=options)

    def get_function(self, name):
        kernel = ptx.kernel_of(*self._program, name)
        twin = self._twin and self._twin.get_function(name)

        def launch(grid, block, arguments):
            assert all(type(size) is int for size in (*grid, *block))
            assert all(isinstance(argument, ndarray | np.generic) for argument in arguments)
            if twin:
                assert all(map(_has_the_strides_of_its_twin, arguments)), name
                twin(grid, block, twin_of(arguments))
            run = kernel.bound(*grid, *block, unwrap(arguments))
            if traffic.capture is None:
                traffic.launch()
                run()
            else:
                traffic.capture.append(run)

        return launch

    def compile(self):
        ptx.ptx_of(*self._program)
        return self._twin and self._twin.compile()


def _has_the_strides_of_its_twin(argument):
    if not isinstance(argument, ndarray) or not argument.size:
        return True
    both = zip(argument.shape, argument.strides, twin_of(argument).strides, strict=True)
    return all(length == 1 or own == real for length, own, real in both)
