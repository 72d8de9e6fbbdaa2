"""From LLVM's language to machine code that is kept on disk, and from there into this process."""

import hashlib
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from gpuplast.backend.folders import user_cache
from gpuplast.errors import say_once, waiting

ENTRY = "gpuplast_entry"
"""The name of the function that a source offers. A second function adds a suffix to it."""

CHECKS_INDICES = os.environ.get("GPUPLAST_CHECK_INDICES") == "1"
"""For tests: whether handwritten kernels stop the process at an index that is out of bounds."""

_DIGEST_BYTES = 32
_lock = threading.RLock()


class Code:
    """Compiled functions that are loaded into this process. They stay until it ends."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def address(self, suffix: str = "") -> int:
        with _lock:
            address = int(_engine().get_function_address(self._prefix + suffix))
        if not address:
            raise LookupError(f"{self._prefix}{suffix} was not compiled")
        return address


_loaded: dict[str, Code] = {}


def load(name: str, version: str, source: Callable[[], str]) -> Code:
    """The code called `name`. It is compiled unless a file holds this `version` of it, whole."""
    file_name = _digest(name, *_processor()).hex()[:32] + ".kernel"
    stamp = _digest(name, version, llvmlite.__version__, Path(__file__).read_text("utf-8"))
    prefix = f"kernel_{stamp.hex()[:32]}"
    with _lock:
        if prefix not in _loaded:
            content = _read(file_name, stamp)
            if content is None:
                say_once("Compiling kernels for this machine; later runs reuse them.")
                waiting.info("compiling kernel %d", len(_loaded) + 1)
                content = _compiled(source().replace(ENTRY, prefix), prefix)
                _write(file_name, _digest(stamp, content) + content)
            _engine().add_object_file(llvm.ObjectFileRef.from_data(content))
            _engine().finalize_object()
            _loaded[prefix] = Code(prefix)
        return _loaded[prefix]


def has_feature(name: str) -> bool:
    return f"+{name}" in _processor()[2].split(",")


def _digest(*parts: str | bytes) -> bytes:
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).digest()


def _folders() -> list[Path]:
    if chosen := os.environ.get("GPUPLAST_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gpuplast"), user_cache()]
    return [Path(__file__).with_name("__pycache__"), user_cache()]


def _read(file_name: str, stamp: bytes) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / file_name).read_bytes()
            if stored[:_DIGEST_BYTES] == _digest(stamp, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    return None


def _write(file_name: str, content: bytes) -> None:
    for folder in _folders():
        unfinished = folder / f"{file_name}.{os.getpid()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(content)
            unfinished.replace(folder / file_name)
            return
        except OSError:
            with suppress(OSError):
                unfinished.unlink()
    say_once("No folder can hold compiled kernels; set GPUPLAST_CACHE_DIR to keep them.")


@cache
def _processor() -> tuple[str, str, str]:
    """The host processor's target triple, name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # on some systems the name says it all
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target() -> Any:
    triple, name, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=3, reloc="static" if "x86" in triple else "default", jit=True
    )


@cache
def _engine() -> Any:
    _processor()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())


def _compiled(source: str, prefix: str) -> bytes:
    target, module = _target(), llvm.parse_assembly(source)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and not symbol.name.startswith((prefix, "llvm.")):
            symbol.linkage = "internal"
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_unrolling = False  # the sources have seen to that
    passes = llvm.create_pass_builder(target, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))


def _unlock_after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)
