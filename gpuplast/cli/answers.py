"""How far two solutions of one model differ, even where they took different steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.result import Result

_SAME_TIME = 1e-9  # in legs of the path; the smallest step is far longer
# A strain times the body's size is a displacement. Where one of the two is below this share of the
# other, it is the solver's noise: the body moves free of stress, or is stressed but at rest.
_NOISE_STRAIN, _NOISE_DISPLACEMENT = 1e-6, 1e-3


@dataclass(frozen=True)
class Answer:
    """The parts of a result that are compared. The fields are those of the last converged step."""

    summary: dict[str, Any]
    history: dict[str, HostArray]
    fields: dict[str, HostArray]
    extent: float  # the longest side of the body's bounding box
    volume: float

    @classmethod
    def of(cls, result: Result) -> "Answer":
        """The answer in a result that has kept its last fields, if any step converged."""
        if not result.summary["steps"]:
            return cls(result.summary, {"time": np.empty(0)}, {}, 0.0, 0.0)
        fields, mesh = result.fields(), result.mesh
        kept = {name: fields[name] for name in ("displacement", "stress")}
        extent = float(np.ptp(mesh.bounds, axis=0).max())
        return cls(result.summary, result.history, kept, extent, mesh.measure)


def took_same_steps(first: Answer, second: Answer) -> bool:
    """Whether two solutions have as many steps, and each step ends at the same time."""
    times = first.history["time"], second.history["time"]
    return len(times[0]) == len(times[1]) and np.allclose(*times, rtol=0, atol=_SAME_TIME)


def differences(reference: Answer, other: Answer) -> dict[str, float]:
    """The largest difference in each quantity, relative to its largest size in `reference`.

    A search for collapse is judged by its `factor` alone, since a mechanism has no size. A load
    path is judged by `displacement`, `force` and `energy` at the times that both solutions
    reached, which include the end of every leg and stage. If both end at one time, their nodal
    displacement and `stress` there count too. What cannot be compared is left out.
    """
    if reference.summary["analysis"] != "load-path":
        wanted, found = _collapse_factor(reference.summary), _collapse_factor(other.summary)
        return {"factor": abs(found - wanted) / abs(wanted)} if wanted and found else {}
    rows, other_rows = _shared_rows(reference.history["time"], other.history["time"])
    if not len(rows):
        return {}
    gaps = {
        quantity: [
            reference.history[name][rows] - other.history[name][other_rows] for name in names
        ]
        for quantity, names in _columns_by_quantity(reference).items()
        if names
    }
    if abs(reference.history["time"][-1] - other.history["time"][-1]) <= _SAME_TIME:
        for name, values in reference.fields.items():
            gaps.setdefault(name, []).append(values - other.fields[name])
    return {
        quantity: _largest(gaps[quantity]) / scale
        for quantity, scale in _scales(reference).items()
        if quantity in gaps and scale
    }


def _collapse_factor(summary: dict[str, Any]) -> float | None:
    """The factor at collapse or, where the search found none, the largest that was carried."""
    keys = "limit_load_factor", "safety_factor", "largest_factor"
    return next((float(summary[key]) for key in keys if summary.get(key)), None)


def _shared_rows(times: HostArray, other_times: HostArray) -> tuple[HostArray, HostArray]:
    """The rows of two histories that belong to the same times."""
    candidates = np.searchsorted(other_times, times - _SAME_TIME)
    rows = np.flatnonzero(np.append(other_times, np.inf)[candidates] <= times + _SAME_TIME)
    return rows, candidates[rows]


def _columns_by_quantity(answer: Answer) -> dict[str, list[str]]:
    def ending_in(*suffixes: str) -> list[str]:
        return [name for name in answer.history if name.endswith(suffixes)]

    return {
        "displacement": ["max_displacement", *ending_in(".ux", ".uy", ".uz")],
        "force": ending_in(".fx", ".fy", ".fz"),
        "energy": ["elastic_energy", "dissipation"],
    }


def _scales(answer: Answer) -> dict[str, float]:
    """The size of each quantity over the whole path.

    A quantity may be all round-off, as the stress is after elastic unloading, or the reactions are
    under loads that balance. So each scale is at least what the peak elastic energy implies.
    """
    peaks = {
        quantity: _largest([answer.history[name] for name in names])
        for quantity, names in _columns_by_quantity(answer).items()
    }
    strain = answer.summary["largest_strain"]
    displacement = max(peaks["displacement"], _NOISE_DISPLACEMENT * strain * answer.extent)
    if strain * answer.extent <= _NOISE_STRAIN * displacement:
        return {"displacement": displacement}
    energy = _largest([answer.history["elastic_energy"]])
    return {
        "displacement": displacement,
        "stress": max(_largest([answer.fields["stress"]]), energy / (strain * answer.volume)),
        "force": max(peaks["force"], energy / max(displacement, strain * answer.extent)),
        "energy": peaks["energy"],
    }


def _largest(arrays: list[HostArray]) -> float:
    """The largest magnitude in some arrays, which is NaN if any entry is."""
    return float(np.max([np.abs(values).max() for values in arrays], initial=0.0))
