"""A bolt's tightening and locking, as loads and supports on a reference point of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.model.conditions import Force, Load, Support
from gpuplast.model.joints.bolt import Bolt
from gpuplast.model.model import Model
from gpuplast.model.stages import Timeline


def tightened(
    bolt: Bolt, point: str, model: Model, timeline: Timeline, is_there: HostArray
) -> tuple[Bolt, list[Load], list[Support]]:
    """The bolt on the reference `point`, which has the force while it is tightened, or is held.

    `is_there` tells for each stage whether the section has cells on both its sides.
    """
    key = "force" if bolt.shortening is None else "shortening"
    if not timeline.is_staged and len(timeline.counts) > 1:
        raise InputError(
            "the path has several legs, and a bolt is locked only by a stage. Give a [[stage]] to "
            "tighten it in, and one for each further leg."
        )
    values = _values_by_stage(bolt, key, timeline)
    if missing := [timeline.names[stage] for stage in values if not is_there[stage]]:
        raise InputError(
            f"it is tightened in stage {missing[0]!r}, which lacks the cells at its section. Name "
            "a stage that has them.",
            "stages",
        )
    locked = [name for stage, name in enumerate(timeline.names) if stage not in values]
    if key == "force" and len(timeline.names) - 1 in values and timeline.is_search:
        raise InputError(
            "it would keep its force during the search, whatever the load. Add a [[stage]] after "
            "the last in which it is tightened, so that it is locked."
        )
    if key == "force" and not locked and model.loads:
        log.warning(
            "%s is never locked, so the loads do not change its force. Tighten it in a first "
            "[[stage]], and apply them in a second.",
            "A bolt" if bolt.name is None else f"The bolt {bolt.name!r}",
        )
    loads, supports, zeros = list[Load](), list[Support](), [0.0] * (model.mesh.dimension - 1)
    path = [*timeline.leg_ramps[0], *[1.0] * (len(timeline.counts) - timeline.first_legs[1])]
    for stage, value in values.items():
        course: dict[str, Any] = {}
        if timeline.is_staged:
            course = {"path": path, "stages": [timeline.names[stage]]}
        elif not timeline.is_search:
            course = {"path": path}
        if key == "force":
            loads.append(Force(point, [value, *zeros], held=timeline.is_search, **course))
        else:
            supports.append(Support(point, ux=value, start="ramp", adds=True, **course))
    if locked:
        supports.append(Support(point, ux=0, stages=locked, adds=True))
    own = replace(
        bolt, force=None, shortening=None, stages=None, reference=point, _owns_reference=True
    )
    return own, loads, supports


def require_one_way(bolt: Bolt) -> None:
    given = [key for key in ("force", "shortening", "reference") if getattr(bolt, key) is not None]
    if len(given) != 1:
        complaint = f"it has both {given[0]} and {given[1]}" if given else "nothing tightens it"
        raise InputError(f"{complaint}. Give either a force or a shortening.")
    if given == ["reference"] and bolt.stages is not None:
        raise InputError(
            "the loads and supports of its reference say when it is tightened. Remove this.",
            "stages",
        )


def _values_by_stage(bolt: Bolt, key: str, timeline: Timeline) -> dict[int, float]:
    stages, given = [0], getattr(bolt, key)
    if bolt.stages is not None:
        timeline.acting(bolt.stages)
        stages = [int(np.argmax(timeline.acting([each]))) for each in checks.listed(bolt.stages)]
    if checks.is_list(given):
        return dict(zip(stages, checks.number_list(given, key, [len(stages)]), strict=True))
    return dict.fromkeys(stages, checks.number(given, key))
