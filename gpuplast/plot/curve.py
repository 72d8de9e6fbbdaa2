"""Curves from the history."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray

_IN_MECHANISM = 0.1  # of its largest motion
_LABELS = {
    "load_factor": "load factor",
    "strength_factor": "strength reduction factor",
    "max_displacement": "largest displacement",
    "max_mises": "largest von Mises stress",
    "max_plastic_strain": "largest plastic strain",
    "load_work": "work of the loads at factor 1",
}


def draw_curve(
    axes: Any, history: Mapping[str, HostArray], x: str | None = None, y: str | None = None,
    seeks_collapse: bool = False,
) -> None:  # fmt: skip
    """Plot two columns of the history: by default, those that best show load and displacement."""
    factors, is_search = history["load_factor"], "strength_factor" in history
    x = x or (_mechanism_column(history) if seeks_collapse or is_search else None)
    if not (x or y) and len(factors) > 1 and factors[-1] == factors[-2]:
        x, y = "time", _displacement_column(history)  # stages or amplitudes drive the load
    x, y = x or _displacement_column(history), y or _load_column(history)
    starts_loaded = (
        len(factors) > 1 and history["time"][1] <= 1 and abs(factors[1]) < abs(factors[0])
    )
    start = [] if is_search or starts_loaded else [0.0]
    markers = "o" if len(history[x]) <= 100 else ""
    axes.plot([*start, *history[x]], [*start, *history[y]], marker=markers, markersize=3)
    axes.set_xlabel(_LABELS.get(x, x), parse_math=False)
    axes.set_ylabel(_LABELS.get(y, y), parse_math=False)
    axes.grid(True, alpha=0.3)


def _mechanism_column(history: Mapping[str, HostArray]) -> str:
    """The probe that moved most in the last step, if it is in the mechanism."""
    steps = {
        name: abs(np.diff(values, prepend=0.0)[-1])
        for name, values in history.items()
        if name.endswith((".ux", ".uy", ".uz")) or name == "max_displacement"
    }
    steps["max_displacement"] *= _IN_MECHANISM
    return max(steps, key=steps.__getitem__)


def _displacement_column(history: Mapping[str, HostArray]) -> str:
    if probe := _largest(history, (".ux", ".uy", ".uz")):
        return probe
    if history["load_factor"].min() >= 0:
        return "max_displacement"
    return "load_work" if history["load_work"].any() else "load_factor"


def _load_column(history: Mapping[str, HostArray]) -> str:
    if "strength_factor" in history:
        return "strength_factor"
    if history["load_work"].any():
        return "load_factor"
    return _largest(history, (".fx", ".fy", ".fz")) or "load_factor"


def _largest(history: Mapping[str, HostArray], endings: tuple[str, ...]) -> str | None:
    names = [name for name in history if name.endswith(endings) and history[name].any()]
    return max(names, key=lambda name: np.abs(history[name]).max(), default=None)
