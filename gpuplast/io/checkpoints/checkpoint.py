"""Checkpoints: a zip of NumPy arrays, one of which is JSON. Nothing in it is pickled."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from gpuplast.analysis.continuation import is_same_state
from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import BY_REGION, restore, snapshot_numbers
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, raise_if_the_disks_fault
from gpuplast.io.checkpoints.fingerprint import Fingerprint, comparable, require_same_past
from gpuplast.io.checkpoints.stored import StoredArrays
from gpuplast.model.rules import NO_FORMER_RULES, FormerRule, FormerRules
from gpuplast.ranks import ALONE, Ranks
from gpuplast.version import __version__

FORMAT_VERSION = 3
# A checkpoint cannot name a rule that is retired after it was written, yet its run follows that.
_RULES_NOT_FOLLOWED = "rules_not_followed"


def checkpoint_header(
    engine: Engine, fingerprint: Fingerprint, run: dict[str, Any]
) -> dict[str, HostArray]:
    """The array of JSON. `run` is whatever else the writer of results wants back."""
    header = {
        "format_version": FORMAT_VERSION,
        "gpuplast": __version__,
        "fingerprint": fingerprint,
        "simulation": snapshot_numbers(engine),
        "run": run,
        _RULES_NOT_FOLLOWED: [
            rule.value for rule in FormerRule if rule not in engine.model._former_rules
        ],
    }
    return {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}


def write_checkpoint(
    file: BinaryIO | None, arrays: dict[str, HostArray], ranks: Ranks = ALONE
) -> None:
    """Write the arrays. The first rank has the file, and takes the others' points row by row."""
    layouts: dict[str, tuple[str, list[int]]] = {}
    of_this_rank = {name: (each.dtype.str, list(each.shape)) for name, each in arrays.items()}
    for listed in ranks.listed(of_this_rank):
        for name, (kind, shape) in listed.items():
            if name not in layouts:
                layouts[name] = kind, list(shape)
            elif name.startswith(BY_REGION):
                layouts[name][1][-1] += shape[-1]

    def content(name: str) -> Iterator[HostArray]:
        kind, shape = layouts[name]
        if name.startswith(BY_REGION):
            values = arrays.get(name, np.empty((*shape[:-1], 0), dtype=kind))
            for row in np.ndindex(*shape[:-1]):
                yield from ranks.in_turn(values[row])
        elif file:
            yield arrays[name]

    with zipfile.ZipFile(file, "w") if file else nullcontext() as archive:
        for name, (kind, shape) in layouts.items():
            with _member(archive, name, kind, shape) if archive else nullcontext() as member:
                for values in content(name):
                    assert member  # the other ranks only send
                    member.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


@contextmanager
def _member(
    archive: zipfile.ZipFile, name: str, kind: str, shape: list[int]
) -> Iterator[IO[bytes]]:
    """An array's file, ready for its values. NumPy's own writer would copy them, piece by piece."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        header = {"descr": kind, "fortran_order": False, "shape": tuple(shape)}
        np.lib.format.write_array_header_1_0(member, header)
        yield member


def load_checkpoint(path: Path, engine: Engine, fingerprint: Fingerprint) -> tuple[Any, bool]:
    """Bring a new `engine` to the stored step.

    Returns what was stored as `run`, and whether the file has the present format.
    """
    from gpuplast.io.checkpoints.migration.format_1 import restore_format_1
    from gpuplast.io.checkpoints.migration.format_2 import from_format_2
    from gpuplast.io.checkpoints.migration.format_3 import goes_by_stages, with_lasting_ground
    from gpuplast.io.checkpoints.migration.searches import recall_outcome

    with _opened(path) as (header, archive):
        if header["format_version"] == 1:
            restore_format_1(engine, header, archive)
            return header["run"], False
        numbers, timeline = header["simulation"], engine.problem.timeline
        if is_older := header["format_version"] == 2:
            fingerprint, timeline, numbers = from_format_2(engine, numbers)
        else:
            fingerprint = comparable(fingerprint, header["fingerprint"], engine.problem)
            if not goes_by_stages(header["fingerprint"]):
                fingerprint = with_lasting_ground(fingerprint, engine.model)
        progress = header["simulation"]["progress"]
        require_same_past(header["fingerprint"], fingerprint, timeline, progress)
        has_grown = _filled(header["fingerprint"]) != _filled(json.loads(json.dumps(fingerprint)))
        stored = StoredArrays(archive, engine.model.mesh.cell_count)
        restore(engine, numbers, stored, has_grown)
        if has_grown and not is_same_state(engine, stored):
            raise InputError(
                "the model has changed since the checkpoint. What is new starts later, but it "
                "changes the earlier steps too. Start afresh with --overwrite in place of "
                "--resume.",
                "--resume",
            )
        if is_older:
            recall_outcome(engine)
        return header["run"], goes_by_stages(header["fingerprint"])


def stored_passes(path: Path) -> Any:
    """The passes of refinement before the one in the checkpoint, if there is one."""
    if not path.exists():
        return []
    with _opened(path) as (header, _):
        return header["run"].get("passes", [])


def stored_rules(path: Path) -> FormerRules:
    """The former rules that the run in a checkpoint follows. With no checkpoint, there are none."""
    if not os.path.exists(path):  # it is false, and no error, in a folder that cannot be read
        return NO_FORMER_RULES
    with _opened(path) as (header, _):
        not_followed = set(header.get(_RULES_NOT_FOLLOWED, ()))
        if not_followed - {rule.value for rule in FormerRule}:
            raise InputError(
                f"{path} is from gpuplast {header['gpuplast']}, which follows newer rules than "
                "this one. Upgrade gpuplast.",
                "--resume",
            )
        return frozenset(rule for rule in FormerRule if rule.value not in not_followed)


def _filled(fingerprint: Fingerprint) -> Fingerprint:
    return {key: entries for key, entries in fingerprint.items() if entries}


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
