"""Checkpoints: a zip of NumPy arrays, one of which is JSON. Nothing in it is pickled."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import restore, snapshot_arrays, snapshot_numbers
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, raise_if_the_disks_fault
from gpuplast.io.write.fingerprint import require_same_model
from gpuplast.version import __version__

FORMAT_VERSION = 1


def checkpoint_arrays(
    engine: Engine, fingerprint: dict[str, Any], run: dict[str, Any], wait: Callable[[], None]
) -> dict[str, HostArray]:
    """`run` is whatever else the writer of results wants back. See `snapshot_arrays` for `wait`."""
    header = {
        "format_version": FORMAT_VERSION,
        "gpuplast": __version__,
        "fingerprint": fingerprint,
        "simulation": snapshot_numbers(engine),
        "run": run,
    }
    text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    return {"header": text, **snapshot_arrays(engine, wait)}


def write_checkpoint(file: BinaryIO, arrays: dict[str, HostArray]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                # NumPy's own writer would copy the values, piece by piece.
                np.lib.format.write_array_header_1_0(
                    member, np.lib.format.header_data_from_array_1_0(np.ascontiguousarray(values))
                )
                member.write(values.reshape(-1).view(np.uint8).data)


def load_checkpoint(path: Path, engine: Engine, fingerprint: dict[str, Any]) -> Any:
    """Bring a new `engine` to the stored step, and return what was stored as `run`."""
    with _opened(path) as (header, arrays):
        numbers = header["simulation"]
        require_same_model(header["fingerprint"], fingerprint, numbers["progress"]["time"])
        restore(engine, numbers, arrays)
        return header["run"]


def stored_passes(path: Path) -> Any:
    """Those before the one in the checkpoint, if there is one."""
    if not path.exists():
        return []
    with _opened(path) as (header, _):
        return header["run"].get("passes", [])


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {header['format_version']}, from gpuplast "
                    f"{header['gpuplast']}, which is newer than this one. Upgrade gpuplast.",
                    "--resume",
                )
            yield header, arrays
    except InputError:
        raise
    except (
        OSError, EOFError, ValueError, LookupError, TypeError, NotImplementedError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise_if_the_disks_fault(error, path)
        raise InputError(
            f"{path} is damaged ({error}). Restore it from a copy, or start afresh with "
            "--overwrite in place of --resume.",
            "--resume",
        ) from None
