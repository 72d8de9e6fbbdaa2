"""Calling the kernels in `kernels/` by name.

A kernel is a C function of a list of 64-bit words and the number of a task. An array takes its
address and its shape there, and a number one word. A tuple takes the words of its items.
"""

import hashlib
import re
import struct
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu import machine

_PACKAGE = Path(__file__).parents[2]
_KERNELS = "gpuplast.backend.cpu.kernels"


class Size(int):
    """An integer argument that is a constant of the compiled code. Each value compiles anew."""


class Job(NamedTuple):
    """A kernel with its arguments. Its tasks may run side by side."""

    address: int
    words: HostArray
    tasks: int
    arguments: Any  # keeps the arrays alive


def job(name: str, tasks: int, *arguments: Any) -> Job:
    """Bind a kernel to its arguments. `name` is its module and function: "matrices.multiply"."""
    words: list[int] = []
    kinds = _flatten(arguments, words)
    return Job(kernel_address(name, kinds), np.array(words, dtype=np.int64), tasks, arguments)


def address_of(array: HostArray) -> int:
    return int(array.__array_interface__["data"][0])


def word_of(number: float) -> int:
    return int(struct.unpack("q", struct.pack("d", number))[0])


@cache
def kernel_address(name: str, kinds: tuple[Any, ...]) -> int:
    module, function = f"{_KERNELS}.{name}".rsplit(".", 1)

    def source() -> str:
        kernel = getattr(import_module(module), function)
        return str(import_module("gpuplast.backend.cpu.compiler").source_of(kernel, kinds))

    mode = ", checked" if machine.CHECKS_INDICES else ""
    return machine.load(f"{name}{kinds}{mode}", _version(module), source).address()


def _flatten(arguments: Sequence[Any], words: list[int]) -> tuple[Any, ...]:
    kinds: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if not argument.flags.c_contiguous:
                raise TypeError("a kernel was given an array that is not contiguous")
            words += address_of(argument), *argument.shape
            kinds.append(f"{argument.dtype.char}{argument.ndim}")
        elif isinstance(argument, Size):
            kinds.append(int(argument))
        elif isinstance(argument, tuple):
            kinds.append(_flatten(argument, words))
        elif isinstance(argument, float):
            words.append(word_of(argument))
            kinds.append("float")
        else:
            words.append(int(argument))
            kinds.append("int")
    return tuple(kinds)


@cache
def _version(module: str) -> str:
    """A digest of a module's source, and of all our modules that it imports in turn."""
    digest, modules = hashlib.sha256(), [module]
    for name in modules:
        text, imported = _source_of(name)
        digest.update(text)
        modules += [other for other in imported if other not in modules]
    return digest.hexdigest()


@cache
def _source_of(module: str) -> tuple[bytes, list[str]]:
    """A module's text, and the names that it imports from this package, modules or not."""
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    text = files[0].read_bytes() if files else b""
    imports = re.findall(r"from (gpuplast[\w.]*) import (\([^)]*|.*)", text.decode())
    imported = []
    for owner, names in imports:
        imported.append(owner)
        if _PACKAGE.joinpath(*owner.split(".")[1:]).is_dir():
            imported += [f"{owner}.{name}" for name in re.findall(r"\w+", names)]
    return text, list(dict.fromkeys(imported))
