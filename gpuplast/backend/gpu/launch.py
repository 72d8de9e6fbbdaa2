"""The one place where kernels are launched. CuPy itself checks no argument, and ignores strides."""

from typing import Any

import cupy

from gpuplast.backend.gpu.programs import Argument, Program


class Launcher:
    """It compiles each program when it is first used. CuPy keeps the result on disk."""

    def __init__(self) -> None:
        self._modules: dict[Program, Any] = {}
        self._kernels: dict[tuple[Program, str], tuple[Any, list[Argument]]] = {}

    def __call__(self, program: Program, name: str, grid: tuple[int, ...], *values: Any) -> None:
        kernel, arguments = self._kernels.get((program, name)) or self._load(program, name)
        checked = tuple(_checked(name, *pair) for pair in zip(arguments, values, strict=True))
        if all(grid):
            kernel(grid, (program.constants["THREADS"],), checked)

    def _load(self, program: Program, name: str) -> tuple[Any, list[Argument]]:
        if program not in self._modules:
            self._modules[program] = cupy.RawModule(code=program.source, options=program.options)
        loaded = self._modules[program].get_function(name), program.arguments(name)
        self._kernels[program, name] = loaded
        return loaded


def _checked(kernel: str, argument: Argument, value: Any) -> Any:
    if not argument.is_array:
        return argument.dtype(value)
    is_on_device = isinstance(value, cupy.ndarray)
    if not (is_on_device and value.dtype == argument.dtype and value.flags.c_contiguous):
        raise TypeError(
            f"{kernel}: {argument.name} is no contiguous CuPy array of {argument.dtype.__name__}"
        )
    return value
