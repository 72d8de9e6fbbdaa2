"""The thermal strains of format 1.

The solve could heat the body for the next step while the file was being written. Such a file holds
thermal strains that are ahead of its time, wholly or in part.
"""

from itertools import pairwise

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import Array
from gpuplast.assembly.layout import ElementBlock
from gpuplast.errors import InputError, notices

_ROUND_OFF = 1e-9  # the share by which sums of the same terms may differ
_IMBALANCE = 1e-6  # the share by which the same state may give another internal force


def mend_thermal_strains(engine: Engine, unheated: dict[ElementBlock, Array]) -> None:
    """Give a restored engine the thermal strains of its time, or refuse the checkpoint.

    `unheated` are the eigenstrains before any heat. Cells that a stage has added also have
    the strain at which they came, which cannot be worked out again, so those are only checked.
    """
    body, backend, loading = engine.body, engine.backend, engine.loading
    thermal, added = loading.thermal_strains(0.0, loading.heated_until), _added_blocks(engine)
    is_mended = False
    for block in (unheated.keys() & body.solid.present) - added:
        right = unheated[block] + thermal.get(block, 0.0)
        stored, wanted = backend.to_host(body.solid.eigenstrains[block]), backend.to_host(right)
        if np.abs(stored - wanted).max() > _ROUND_OFF * np.abs(stored).max():
            body.solid.eigenstrains[block][...], is_mended = right, True
    if backend.ranks.reduce(int(is_mended)):
        notices.warning("The thermal strains are set anew from the checkpoint's time.")
    if backend.ranks.reduce(len(added)) and not has_stored_force(engine):
        raise InputError(
            "an earlier release wrote this checkpoint while it heated the next step, so the added "
            "cells have wrong thermal strains. Start afresh with --overwrite in place of --resume.",
            "--resume",
        )


def has_stored_force(engine: Engine) -> bool:
    """Whether a restored engine's thermal strains give the internal force that was stored."""
    body, norm = engine.body, engine.backend.norm
    stored = body.accepted.internal_force
    change = body.evaluate(body.accepted.displacement) - stored
    return norm(change) <= _IMBALANCE * max(norm(stored), engine.newton.scales.force)


def _added_blocks(engine: Engine) -> set[ElementBlock]:
    stages = engine.problem.stages
    so_far = [stages.first, *stages.listed[: engine.staging.stage + 1]]
    return {
        block
        for block in engine.body.layout.blocks
        for before, after in pairwise(so_far)
        if block.region in after.active.regions and block.region not in before.active.regions
    }
