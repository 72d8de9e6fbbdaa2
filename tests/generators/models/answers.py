"""What an invariance must leave as it is, and how nearly."""

import numpy as np

TOLERANCE = 1e-4  # of the largest value of a kind
FACTOR_TOLERANCE = 0.005  # a search ends within a tolerance of its own
REFINED_FACTOR_TOLERANCE = 0.03  # round-off decides between cells that shear alike


def answers(draft, result):
    """The values at the end of each stage, in the plain frame, and the factor of a search."""
    frame, history = draft.frame, result.history
    ends = np.isin(history["time"], np.arange(1, len(draft.stages) + 1))
    assert ends.sum() == len(draft.stages), "a stage has no row at its end"

    def named(ending):
        return [name.removesuffix(ending) for name in history if name.endswith(ending)]

    def vectors(prefix):
        columns = [history[prefix + axis][ends] for axis in "xyz"[: frame.dimension]]
        return np.column_stack(columns) @ frame.turn

    stresses = [history[f"{probe}.s{k}"][ends] for probe in named(".s1") for k in (1, 3)]
    supports = [name for name in named(".fx") if name != "section"]
    found = {
        "motion": np.hstack([vectors(f"{name}.u") for name in named(".ux")]) / frame.length,
        "stress": np.column_stack(stresses) / frame.stress,
        "reaction": sum(vectors(f"{name}.f") for name in supports) / draft.force,
    }
    if draft.has("section"):
        found["section force"] = vectors("section.f") / draft.force
    if bars := [history[f"{name}.force"][ends] for name in named(".force")]:
        found["bar force"] = np.array(bars) / (frame.stress * frame.length**2)
    if "outcome" in result.summary:
        factor = result.summary.get("safety_factor") or result.summary.get("limit_load_factor")
        found["factor"] = np.array([factor or np.inf])
    return found


def assert_same_answers(draft, found, wanted):
    for kind, values in wanted.items():
        if np.array_equal(found[kind], values):
            continue
        tolerance = TOLERANCE
        if kind == "factor":
            tolerance = REFINED_FACTOR_TOLERANCE if draft.has("refinement") else FACTOR_TOLERANCE
        with np.errstate(invalid="ignore"):
            gap = np.abs(found[kind] - values).max() / np.abs(values).max()
        both = f": {found[kind][0]:.5g} for {values[0]:.5g}" if kind == "factor" else ""
        assert gap <= tolerance, f"the {kind} differs by {gap:.1e}{both}"


def assert_same_bits(found, wanted):
    """Two histories are the same in every column, the counts of iterations included."""
    assert list(found) == list(wanted), "the columns differ"
    differing = [name for name in wanted if not np.array_equal(found[name], wanted[name])]
    assert not differing, f"the history differs in {', '.join(differing[:5])}"
