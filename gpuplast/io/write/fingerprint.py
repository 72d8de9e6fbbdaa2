"""Whether a model is the one of a checkpoint.

Digests are of what the user gave, never of what we computed, and leave out defaults. So they hold
on other machines and in later versions.
"""

import hashlib
import json
import math
import numbers
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.errors import InputError
from gpuplast.formula import coordinates
from gpuplast.mesh import Mesh
from gpuplast.mesh.selection import find_group
from gpuplast.model.model import Model, timeline_of

_SHAPE = "the mesh's shape"  # far from the origin, the rounded coordinates would hide a change


def fingerprint(model: Model) -> dict[str, Any]:
    mesh, steps, timeline = model.mesh, model.steps, timeline_of(model)
    options = {
        "kind": "plane-strain",
        "thickness": 1,
        "quadrature": None,
        "formulation": "displacement",
        "down": None,
    }
    parts = {
        "mesh": [mesh.points.astype(np.float32), *(block.nodes for block in mesh.blocks)],
        "model": {
            name: getattr(model, name)
            for name, default in options.items()
            if getattr(model, name) is not None and not _is(getattr(model, name), default)
        },
        "material": model.materials,
        "support": model.supports,
        "load": model.loads,
        "probe": model.probes,
        "analysis": model.analysis,
        "steps.adaptive": steps.adaptive,
        "output.recovery": model.output.recovery,
    }
    parts |= {
        _SHAPE: (mesh.points - mesh.bounds[0]).astype(np.float32),
        "reference": model.references,
        "constraint": [replace(each, name=None) for each in model.constraints],
        "stage": model.stages,
        "water": checks.listed(model.water),
        "initial": checks.listed(model.initial),
    }
    paths = [None, *(each.path for each in model.supports), *(each.path for each in model.loads)]
    return {
        "digests": {
            key: _digest(json.dumps(_plain(part, mesh)).encode()) for key, part in parts.items()
        },
        "paths": [list(map(float, timeline.path if path is None else path)) for path in paths],
        "counts": list(timeline.counts),
    }


def require_same_model(stored: dict[str, Any], present: dict[str, Any], time: float) -> None:
    """The path may differ from `time` on, in legs that have not begun."""
    nothing = _digest(b"[]")  # what an older checkpoint has of a list that it does not know
    changed = [
        key
        for key, digest in present["digests"].items()
        if stored["digests"].get(key, digest if key == _SHAPE else nothing) != digest
    ]
    changed = [key for key in changed if key != _SHAPE or "mesh" not in changed]
    legs = math.ceil(time)
    walked = [
        (each["counts"][:legs], [path[: legs + 1] for path in each["paths"]])
        for each in (stored, present)
    ]
    if not changed and walked[0] != walked[1]:
        changed = [f"the path or its steps up to time {legs}"]
    if changed:
        raise InputError(
            f"the model has changed since the checkpoint, in {' and '.join(changed)}. Undo that, "
            "or start afresh with --overwrite in place of --resume. Only solver and output "
            "settings may change, and the path may grow.",
            "--resume",
        )


def _plain(value: Any, mesh: Mesh) -> Any:
    if is_dataclass(value):
        given = {
            entry.name: _plain_field(entry.name, getattr(value, entry.name), mesh)
            for entry in fields(value)
            if entry.init
            and entry.name != "path"
            and not _is(getattr(value, entry.name), entry.default)
        }
        return [type(value).__name__, sorted(given.items())]
    if callable(value):
        with np.errstate(all="ignore"):
            return _array_digest(np.asarray(value(*coordinates(mesh.points)), dtype=np.float32))
    if isinstance(value, np.ndarray):
        return _array_digest(value) if value.size > 3 else _plain(value.tolist(), mesh)
    if isinstance(value, list | tuple):
        return [_plain(entry, mesh) for entry in value]
    if isinstance(value, dict):
        return sorted((key, _plain(entry, mesh)) for key, entry in value.items())
    return float(value) if isinstance(value, numbers.Real) else "".join(str(value).split())


def _plain_field(name: str, value: Any, mesh: Mesh) -> Any:
    if name == "name":
        return value
    if name in ("on", "to", "region", "side") and (group := find_group(mesh, value)):
        return _array_digest(group.nodes if name in ("on", "to") else group.cells)
    return _plain(value, mesh)


def _is(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | int | float | tuple) and value == default)


def _array_digest(values: HostArray) -> str:
    digest, flat = hashlib.sha256(), values.reshape(-1)
    for chunk in chunks(len(flat), 2**15):
        digest.update((flat[chunk] + 0).astype("<f8").data)  # adding 0 drops the sign of −0
    return digest.hexdigest()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
