"""The result of a run in a few lines: its maxima with their places, and its forces."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.model.model import Model
from gpuplast.result import Result

_MAXIMA = {
    "displacement": "displacement", "mises": "von Mises stress", "plastic_strain": "plastic strain",
}  # fmt: skip
_FORCES = ("fx", "fy", "fz", "mx", "my", "mz")
_MOST_OF_A_KIND = 8
_DISTINCT = 1.005  # a second value is worth words if it is this many times the first
_NOISE = 1e-7  # of the largest number of a row: what the solver's tolerance leaves of a zero


def result_lines(model: Model, result: Result) -> Iterator[str]:
    summary, history = result.summary, result.history
    if "maxima" not in summary:
        return
    rows = [*_maxima(model, result)]
    total = dict(zip(_FORCES, summary["total_reaction"], strict=False))
    forces = [
        np.nan_to_num(v) for name, v in history.items() if name.endswith((".fx", ".fy", ".fz"))
    ]
    least = _NOISE * max((abs(each).max() for each in forces), default=0.0)
    rows.append(("Total reaction", _listing(total, least)))
    kinds: dict[str, tuple[Sequence[Any], Sequence[str]]] = {
        "Reaction": ([*model.supports, *model.constraints], _FORCES),
        "Contact": (model.contacts, _FORCES),
        "Interface": (model.interfaces, _FORCES),
        "Section": (model.sections, _FORCES),
        "Line": (model.lines, ("membrane", "membrane_bending")),
        "Diagram": (model.diagrams, ("moment", "shear", "axial", "torque")),
        "Bolt": (model.constraints, ("force", "shortening")),
        "Bar": (model.bars, ("force",)),
    }
    for kind, (entries, keys) in kinds.items():
        found = []
        for name in dict.fromkeys(each.name for each in entries):
            values = {k: history[f"{name}.{k}"][-1] for k in keys if f"{name}.{k}" in history}
            if values and keys is _FORCES:
                found.append((f"{kind} {name!r}", _listing(values, least)))
            elif values:  # a member is designed for its worst stage, which need not be the last
                peak = _earlier_peak(history, f"{name}.{keys[0]}", keys[0])
                found.append((f"{kind} {name!r}", _listing(values, 0.0) + peak))
        rows += found[:_MOST_OF_A_KIND]
        if len(found) > _MOST_OF_A_KIND:
            rows.append((f"and {len(found) - _MOST_OF_A_KIND} more", "in history.csv"))
    width = max(len(label) for label, _ in rows)
    is_mechanism = summary.get("outcome") == "collapse" and model.strain == "small"
    yield (
        "At collapse, where motion and strain grow without limit:"
        if is_mechanism
        else "At the end:"
    )
    yield from (f"  {label:{width}}  {words}" for label, words in rows)


def _maxima(model: Model, result: Result) -> Iterator[tuple[str, str]]:
    maxima, history = result.summary["maxima"], result.history
    for key, noun in _MAXIMA.items():
        value, at = maxima[key]["value"], maxima[key]["at"]
        words = f"{value:.5g} at {model.mesh.place(np.array(at))}" if at else "none"
        yield f"Largest {noun}", words + _earlier_peak(history, f"max_{key}")
        if key == "mises" and result._last:  # the integration points lie below the surface
            peak, place = result._last.peak_mises()
            if peak > _DISTINCT * value:
                yield "  extrapolated to nodes", f"{peak:.5g} at {model.mesh.place(place)}"


def _earlier_peak(history: Mapping[str, HostArray], column: str, noun: str = "it") -> str:
    """Words on the value of greatest size in a column, unless that is its last."""
    values = np.nan_to_num(history.get(column, np.zeros(1)))
    if abs(values[step := abs(values).argmax()]) <= _DISTINCT * abs(values[-1]):
        return ""
    return f"; {noun} was {values[step]:.5g} at time {history['time'][step]:.5g}"


def _listing(values: Mapping[str, float], least_force: float) -> str:
    """A force below `least_force` is shown as 0."""
    least = _NOISE * max(map(abs, values.values()))
    values = {key: 0 if key[0] == "f" and abs(v) < least_force else v for key, v in values.items()}
    return ", ".join(
        f"{key.replace('_', ' + ')} = {value if abs(value) > least else 0:.5g}"
        for key, value in values.items()
    )
