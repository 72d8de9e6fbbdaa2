"""Varied small cases keep their answers and their iteration counts.

`recorded_answers.json` is a record of gpuplast's own earlier answers. It is no reference: it shows
that a change has altered something, and says nothing on whether the old answer was right.
"""

import json

import numpy as np
import pytest

from tests.analysis.recorded_cases import CASES, COUNTS, RECORD, answers_of, counts_of

RECORDED = json.loads(RECORD.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_a_case_keeps_its_answers(name):
    answers = answers_of(CASES[name]())
    recorded = {key: values for key, values in RECORDED[name].items() if key not in COUNTS}
    assert recorded
    for quantity, values in recorded.items():
        scale = np.abs(values).max()
        assert answers[quantity] == pytest.approx(values, rel=0, abs=1e-9 * scale), quantity


@pytest.mark.parametrize("name", CASES)
def test_a_case_keeps_its_iteration_counts(name):
    recorded = {key: RECORDED[name][key] for key in COUNTS}
    assert counts_of(CASES[name]()) == pytest.approx(recorded, rel=0.05)
