"""What the checkpoints of earlier releases need before a run goes on from them.

Up to release 0805fae, the solve could heat the body for the next step while a checkpoint was being
written. Such a file holds thermal strains that are ahead of its time, wholly or in part.
"""

from itertools import pairwise

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import Array
from gpuplast.assembly.layout import Part
from gpuplast.errors import InputError, notices

_ROUND_OFF = 1e-9  # the share by which strains that were summed step by step may differ
_IMBALANCE = 1e-6  # the share by which the same state may give another internal force


def mend_thermal_strains(engine: Engine, initial_offsets: dict[Part, Array]) -> None:
    """Give a restored engine the thermal strains of its time, or refuse the checkpoint.

    `initial_offsets` are the body's offsets before any heat. Cells that a stage has added also have
    the strain at which they came, which cannot be worked out again, so those are only checked.
    """
    body, backend, loading = engine.body, engine.backend, engine.loading
    thermal, added = loading.swelling(0.0, loading.heated_until), _added_parts(engine)
    is_mended = False
    for part in initial_offsets.keys() - added:
        right = initial_offsets[part] + thermal.get(part, 0.0)
        stored, wanted = backend.to_host(body.offsets[part]), backend.to_host(right)
        if np.abs(stored - wanted).max() > _ROUND_OFF * np.abs(stored).max():
            body.offsets[part][...], is_mended = right, True
    if backend.ranks.reduce(int(is_mended)):
        notices.warning("The thermal strains are set anew from the checkpoint's time.")
    if backend.ranks.reduce(len(added)):
        _require_stored_force(engine)


def _added_parts(engine: Engine) -> set[Part]:
    phases = engine.problem.phases
    so_far = [phases.first, *phases.listed[: engine.staging.stage + 1]]
    return {
        part
        for part in engine.body.layout.parts
        for before, after in pairwise(so_far)
        if part.region in after.scene.regions and part.region not in before.scene.regions
    }


def _require_stored_force(engine: Engine) -> None:
    body, norm = engine.body, engine.backend.norm
    stored = body.accepted.internal_force
    change = body.evaluate(body.accepted.displacement) - stored
    if norm(change) > _IMBALANCE * max(norm(stored), engine.newton.scales.force):
        raise InputError(
            "an earlier release wrote this checkpoint while it heated the next step, so the added "
            "cells have wrong thermal strains. Start afresh with --overwrite in place of --resume.",
            "--resume",
        )
