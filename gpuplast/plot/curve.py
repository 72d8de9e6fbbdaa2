"""Curves from the history."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray

_LABELS = {
    "load_factor": "load factor",
    "strength_factor": "strength reduction factor",
    "max_displacement": "largest displacement",
    "load_work": "work of the loads at factor 1",
}


def draw_curve(
    axes: Any, history: Mapping[str, HostArray], x: str | None = None, y: str | None = None
) -> None:
    """Plot two columns of the history: by default, those that best show load and displacement."""
    factors, is_search = history["load_factor"], "strength_factor" in history
    if not (x or y or is_search) and len(factors) > 1 and factors[-1] == factors[-2]:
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
