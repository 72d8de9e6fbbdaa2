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
_NOISE = 1e-7  # of the largest number of a row: what the solver's tolerance leaves of a zero


def result_lines(model: Model, result: Result) -> Iterator[str]:
    summary, history = result.summary, result.history
    if "maxima" not in summary:
        return
    rows = [*_maxima(model, summary["maxima"], history)]
    total = dict(zip(_FORCES, summary["total_reaction"], strict=False))
    forces = [
        np.nan_to_num(v) for name, v in history.items() if name.endswith((".fx", ".fy", ".fz"))
    ]
    least = _NOISE * max((abs(each).max() for each in forces), default=0.0)
    rows.append(("Total reaction", _listing(total, least)))
    kinds: dict[str, tuple[Sequence[Any], Sequence[str]]] = {
        "Reaction": ([*model.supports, *model.constraints], _FORCES),
        "Contact": ([*model.contacts, *model.interfaces], _FORCES),
        "Section": (model.sections, _FORCES),
        "Line": (model.lines, ("membrane", "membrane_bending")),
        "Diagram": (model.diagrams, ("moment", "shear", "axial", "torque")),
        "Bolt": (model.constraints, ("force", "shortening")),
        "Bar": (model.bars, ("force",)),
    }
    for kind, (entries, keys) in kinds.items():
        found = [
            (f"{kind} {name!r}", _listing(values, least if keys is _FORCES else 0.0))
            for name in dict.fromkeys(each.name for each in entries)
            if (values := {k: history[f"{name}.{k}"][-1] for k in keys if f"{name}.{k}" in history})
        ]
        rows += found[:_MOST_OF_A_KIND]
        if len(found) > _MOST_OF_A_KIND:
            rows.append((f"and {len(found) - _MOST_OF_A_KIND} more", "in history.csv"))
    width = max(len(label) for label, _ in rows)
    yield "At the end:"
    yield from (f"  {label:{width}}  {words}" for label, words in rows)


def _maxima(
    model: Model, maxima: Mapping[str, Any], history: Mapping[str, HostArray]
) -> Iterator[tuple[str, str]]:
    for key, noun in _MAXIMA.items():
        value, at = maxima[key]["value"], maxima[key]["at"]
        words = f"{value:.5g} at {model.mesh.place(np.array(at))}" if at else "none"
        by_step = np.nan_to_num(history.get(f"max_{key}", [0.0]))
        if by_step.max() > 1.001 * value:
            words += f"; it was {by_step.max():.5g} at time {history['time'][by_step.argmax()]:.5g}"
        yield f"Largest {noun}", words


def _listing(values: Mapping[str, float], least_force: float) -> str:
    """A force below `least_force` is shown as 0."""
    least = _NOISE * max(map(abs, values.values()))
    values = {key: 0 if key[0] == "f" and abs(v) < least_force else v for key, v in values.items()}
    return ", ".join(
        f"{key.replace('_', ' + ')} = {value if abs(value) > least else 0:.5g}"
        for key, value in values.items()
    )
