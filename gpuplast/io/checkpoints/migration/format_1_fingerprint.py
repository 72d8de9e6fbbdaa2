"""The fingerprint of format 1.

It covers all stages, supports and loads, whether or not they have acted. It names our classes, and
holds a deck's nodal forces as they were computed.
"""

import json
import math
import numbers
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.analysis.continuation import has_same_loads
from gpuplast.analysis.engine import Engine
from gpuplast.errors import InputError
from gpuplast.formula import coordinates
from gpuplast.io.checkpoints.digests import array_digest, is_default, text_digest
from gpuplast.io.checkpoints.fingerprint import (
    SHAPE,
    changed_model,
    model_options,
)
from gpuplast.mesh import Mesh
from gpuplast.mesh.selection import find_group
from gpuplast.model.model import Model, timeline_of

_ROUND_OFF = 1e-9  # the share by which sums of the same terms may differ
_LAST_DIGITS = 1e-14  # the share by which a factor differs if it is scaled before it is sampled
_AT_REST = 1e-6  # of the displacement that the run has seen


def refusal(changed: list[str]) -> InputError:
    return changed_model(
        changed,
        "the path may grow. To add a stage or a step to this run of an earlier release, first "
        "resume it once as it was",
    )


def changed_keys(stored: dict[str, Any], model: Model, time: float) -> list[str]:
    """The keys in which a model has changed. Its path may differ in legs that have not begun."""
    present = _fingerprint(model)
    nothing = text_digest("[]")  # what the first release has of a list that it does not know
    changed = [
        key
        for key, digest in present["digests"].items()
        if stored["digests"].get(key, digest if key == SHAPE else nothing) != digest
    ]
    changed = [key for key in changed if key != SHAPE or "mesh" not in changed]
    legs = math.ceil(time)
    before, now = (
        np.concatenate([each["counts"][:legs], *(path[: legs + 1] for path in each["paths"])])
        for each in (stored, present)
    )
    is_same = before.shape == now.shape and np.allclose(before, now, rtol=_LAST_DIGITS, atol=0)
    if set(changed) <= {"load"} and not is_same:
        changed.append(f"the path or its steps up to time {legs}")
    return changed


def loads_are_as_stored(engine: Engine, run: dict[str, Any]) -> bool:
    """Whether the present force is the stored one, and all loads do the work that was stored."""
    backend = engine.backend
    loads, displacement = engine.loading.all_loads(), engine.body.displacement()
    missing = backend.dot(loads, displacement) - run["rows"][-1][run["columns"].index("load_work")]
    size = backend.norm(loads) * backend.norm(displacement)
    # An unloaded body that lies at rest says nothing of its loads.
    is_moved = backend.norm(displacement) > _AT_REST * engine.newton.scales.displacement
    return has_same_loads(engine) and is_moved and abs(missing) <= _ROUND_OFF * size


def _fingerprint(model: Model) -> dict[str, Any]:
    mesh, timeline = model.mesh, timeline_of(model)
    parts = {
        "mesh": [mesh.points.astype(np.float32), *(block.nodes for block in mesh.blocks)],
        "model": model_options(model),
        "material": model.materials,
        "support": model.supports,
        "load": model.loads,
        "probe": model.probes,
        "analysis": model.analysis,
        "steps.adaptive": model.steps.adaptive,
        "output.recovery": model.output.recovery,
        SHAPE: (mesh.points - mesh.bounds[0]).astype(np.float32),
        "reference": model.references,
        "constraint": [replace(each, name=None) for each in model.constraints],
        "stage": model.stages,
        "element": model.elements,
        "water": checks.listed(model.water),
        "initial": checks.listed(model.initial),
    }
    paths: list[Any] = [None, *(each.path for each in model.supports)]
    paths += [each.path for each in model.loads]
    return {
        "digests": {
            key: text_digest(json.dumps(_plain(part, mesh))) for key, part in parts.items()
        },
        "paths": [list(map(float, timeline.path if path is None else path)) for path in paths],
        "counts": list(timeline.counts),
    }


def _plain(value: Any, mesh: Mesh) -> Any:
    if is_dataclass(value):
        given = {
            entry.name: _plain_field(entry.name, getattr(value, entry.name), mesh)
            for entry in fields(value)
            if entry.init
            and entry.name not in ("path", "_by_nodes")  # that format knew no other ties
            and not is_default(getattr(value, entry.name), entry.default)
        }
        return [type(value).__name__, sorted(given.items())]
    if callable(value):
        with np.errstate(all="ignore"):
            return array_digest(np.asarray(value(*coordinates(mesh.points)), dtype=np.float32))
    if isinstance(value, np.ndarray):
        return array_digest(value) if value.size > 3 else _plain(value.tolist(), mesh)
    if isinstance(value, list | tuple):
        return [_plain(entry, mesh) for entry in value]
    if isinstance(value, dict):
        return sorted((key, _plain(entry, mesh)) for key, entry in value.items())
    return float(value) if isinstance(value, numbers.Real) else "".join(str(value).split())


def _plain_field(name: str, value: Any, mesh: Mesh) -> Any:
    if name == "name":
        return value
    if name in ("on", "to", "region", "side") and (group := find_group(mesh, value)):
        return array_digest(group.nodes if name in ("on", "to") else group.cells)
    return _plain(value, mesh)
