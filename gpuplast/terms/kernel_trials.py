"""Holding a material's kernels to its array code, on sample points, before they are trusted."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend
from gpuplast.backend.tracing import Function, Sum, UntraceableError

_TOTALS = 3  # side by side in a result. One point that fails spoils them all
_AGREEMENT = 1e-7  # a wrong trace is wrong in the first digits; a tangent may lose the last eight


class Trial(NamedTuple):
    """A call of one of a material's kernels on sample points."""

    function: Function
    at: Any  # the `Points` that every kernel takes first
    rest: tuple[Any, ...]
    options: dict[str, Array]  # `totals` and `only`, for `Backend.fused`
    is_compared: bool = True  # a derived tangent is not: it is right if the trace of the stress is


def results_of(backend: Backend, trials: list[Trial], on_host: bool) -> list[HostArray]:
    """The totals of the trials and the arrays that they change, as array code or as kernels."""
    results: list[HostArray] = []

    def launch(trial: Trial) -> None:
        backend.fused(trial.function, *trial.at, *trial.rest, **trial.options)

    def launch_all() -> None:
        for trial in trials:
            launch(trial)

    if not on_host:
        backend.recorded(launch_all)  # it runs nothing, but a card compiles them side by side
    for trial in trials:
        function, at, rest, options, is_compared = trial
        if not is_compared:
            if not on_host:
                launch(trial)
            continue
        if on_host:
            found = _on_host(function, *at, *rest)
        else:
            launch(trial)
            found = backend.to_host(options["totals"]).tolist() if "totals" in options else []
        # Plastic work is judged beside the elastic energy: in dry sand it is all round-off.
        results.extend([np.array(found[:-1]), np.array(found[-1:])])
        changed = [*at.state.values(), rest[-1] if rest[-1] is not None else rest[-2]]
        results.extend(np.array(each if on_host else backend.to_host(each)) for each in changed)
    return results


def require_agreement(results: list[HostArray], of_array_code: list[HostArray]) -> None:
    """Raise `UntraceableError` unless two lists from `results_of` agree."""
    for given, wanted in zip(results, of_array_code, strict=True):
        # Where a law's own iteration is about to fail, round-off decides whether it does.
        is_finite, is_odd = np.isfinite(wanted), np.isfinite(given) != np.isfinite(wanted)
        scale = np.max(np.abs(np.where(is_finite, wanted, 0.0)), initial=0.0)
        is_close = np.isclose(given, wanted, rtol=0, atol=_AGREEMENT * scale, equal_nan=True)
        if not (is_close | is_odd).all() or is_odd.sum() > _TOTALS + is_odd.size / 4:
            raise UntraceableError("its kernel and its array code give different results")


def _on_host(function: Function, *arguments: Any) -> list[HostArray]:
    try:
        totals = function(np, *arguments) or ()
    except Exception as error:  # it may be written for one back end, or for its own strains
        raise UntraceableError(f"trying it on a few points raised {error!r}") from error
    return [each.values.sum() if isinstance(each, Sum) else each.values.max() for each in totals]
