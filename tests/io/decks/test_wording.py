"""Messages about a deck use its words and lines, and advise only what its user can do."""

import ast
import re

import pytest

import gpuplast as gp
from gpuplast.analysis.newton import Newton
from gpuplast.cli import ccx
from gpuplast.io.decks.wording import CASE_KEY
from tests.io.decks.test_jobs import PLASTIC, deck, saved
from tests.support import FAULTS, ROOT

TABLES = "model|mesh|steps|water|initial|material|element|support|load|constraint|stage"
FOREIGN = re.compile(
    rf"\b({TABLES})(\.[a-z]|\[)|\[({TABLES})\]|(?<![.\w])[a-z_]+ = [\"\[t]|\b(cells?|facets?)\b"
    rf"|\b(tri|quad|tet|wedge|hex)\d|\b(held|loaded|constraint) set\b|(?<![.\w])[a-z]+_[a-z]"
)
# No deck makes the water, ground, bars or refinement that these modules speak of.
NOT_FOR_DECKS = re.compile(
    r"collapse/|passes|geostatic|refine|ground|initial|active_cells|model/(formulation|settings)"
    r"|bars/|interface"
)


def messages_in(path):
    """The texts of the errors and warnings that a module gives, with "0" for what is filled in."""
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(call, ast.Call) and call.args:
            text, maker = call.args[0], ast.unparse(call.func)
            if re.fullmatch(r"(Input|Convergence|Resource)Error|\w+\.warning", maker):
                parts = text.values if isinstance(text, ast.JoinedStr) else [text]
                texts = [each.value if isinstance(each, ast.Constant) else "0" for each in parts]
                yield "".join(texts).replace("%d", "0")


def test_no_message_of_the_solver_keeps_a_case_files_words_or_loses_its_complaint(tmp_path):
    model = gp.read_case(saved(tmp_path, deck("*CLOAD\nTIP, 1, 1")))
    folders = "analysis", "assembly", "backend", "linalg", "model", "problem", "results", "terms"
    paths = [path for each in folders for path in (ROOT / "gpuplast" / each).rglob("*.py")]
    paths += [ROOT / "gpuplast/mesh/quality.py", ROOT / "gpuplast/memory.py"]
    messages = [
        message
        for path in paths
        if not NOT_FOR_DECKS.search(path.relative_to(ROOT).as_posix())
        for message in messages_in(path)
    ]
    assert sum(bool(FOREIGN.search(message)) for message in messages) > 10
    worded = {message: model._source.wording(model, message) for message in messages}
    assert [text for text in worded.values() if FOREIGN.search(text)] == []
    complaints = [re.split(r"\. (?=[A-Z])", message)[0] for message in messages]
    assert [text for text in complaints if CASE_KEY.search(text)] == []


def test_locking_is_cured_by_another_element_type(tmp_path, capsys):
    path = saved(tmp_path, (FAULTS / "advice-that-a-deck-cannot-take/job.inp").read_text())
    ccx.main([str(path)])
    said = capsys.readouterr().out
    assert re.search(r"\(C3D8\) lock .* Use C3D8I or C3D20R in place of C3D8\.", said)
    assert not FOREIGN.search(said)


def test_a_script_that_changes_the_model_gets_the_keys(caplog):
    model = gp.read_case(FAULTS / "advice-that-a-deck-cannot-take/job.inp")
    gp.check(model.replace(solver=gp.Solver(linear="direct")), backend="cpu")
    assert "b-bar" not in caplog.text
    gp.check(model.replace(steps=gp.Steps(model.steps.path, 2)), backend="cpu")
    assert 'formulation = "b-bar"' in caplog.text


LOOSE_NODE = "*NODE\n99, 5, 5, 5\n*EQUATION\n2\n12, 1, 1, 99, 1, -1\n"
CIRCLE = "*EQUATION\n2\n12, 1, 1, 13, 1, -1\n2\n13, 1, 1, 12, 1, -1\n"
SECOND = "*NODE\n" + "".join(f"{21 + k}, {5 + k % 2}, {k // 2 % 2}, {k // 4}\n" for k in range(8))
SECOND += "*ELEMENT, TYPE=C3D8, ELSET=E\n70, 21, 22, 24, 23, 25, 26, 28, 27\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            deck("*CLOAD\nTIP, 1, 1").replace("X0, 1\n", ""),
            r"^job.inp: the body is free to move along x\. Add a \*BOUNDARY",
        ),
        (deck("", "*BOUNDARY, OP=NEW\nX0, 1"), r"^job.inp: in step 2, the body is free"),
        (deck("*DLOAD\n70, P1, 1", more=SECOND), r"the part around .*1 element, with element 70"),
        (deck("").replace("11, 12, 13, 14, 15", "11, 13, 12, 14, 15"), "of element 5 at"),
        (deck("", more=CIRCLE), r"^\*EQUATION at job.inp, line 33.*node 12"),
        (
            deck("*BOUNDARY\n99, 1\n12, 1, 1, 0.1", more=LOOSE_NODE),
            r"^\*EQUATION at job.inp, line 35.*node 12",
        ),
        (deck("").replace("1000, 0\n", "1000, 0.6\n"), "line 28, Poisson's ratio: 0.6 is out"),
        (deck("", more="*PLASTIC\n9, 0\n1, 0.1\n"), r"line 33: in \*PLASTIC, its stress falls"),
        (deck("", more="*PLASTIC\n0, 250\n"), "a stress, and then its plastic strain"),
    ],
    ids=range(9),
)
def test_mistakes_are_told_in_the_decks_words(tmp_path, text, message):
    with pytest.raises(gp.InputError, match=message) as caught:
        gp.check(gp.read_case(saved(tmp_path, text)), backend="cpu")
    assert not FOREIGN.search(str(caught.value).replace(str(tmp_path), ""))


def test_entries_of_the_model_become_their_cards(tmp_path):
    model = gp.read_case(saved(tmp_path, deck("*DLOAD\nE, P4, 1")))
    message = "support[1].uy: it contradicts material[0] and load[0] at 'cell set'."
    assert model._source.wording(model, message) == (
        "*BOUNDARY at job.inp, line 27, direction 2: it contradicts *MATERIAL at job.inp, line 28 "
        "and *DLOAD at job.inp, line 36 at 'cell set'."
    )


def test_a_curve_that_dips_is_that_of_its_keyword(tmp_path, caplog):
    text = deck("", more="*PLASTIC\n100, 0\n98, 0.01\n200, 0.1\n")
    gp.check(gp.read_case(saved(tmp_path, text)), backend="cpu")
    assert "The hardening curve of material M dips" in caplog.text


def test_collapse_names_the_step_and_the_summary_has_the_same_words(tmp_path):
    text = deck("*CLOAD\nTIP, 1, 0.1", "*CLOAD\nTIP, 1, 1", more=PLASTIC.format(""))
    model = gp.read_case(saved(tmp_path, text.replace("ALL, 2, 6", "11, 2, 3\n15, 2")))
    with pytest.raises(gp.ConvergenceError) as caught:
        gp.solve(model, backend="cpu")
    assert re.search(
        r"in step 2 \(\*STEP at job.inp, line 42\) beyond total time 1.44", str(caught.value)
    )
    warnings = caught.value.result.summary["warnings"]
    assert "C3D8I" in warnings[0]
    assert not FOREIGN.search(" ".join([str(caught.value), *warnings]))


def test_settings_of_the_solver_come_with_the_way_to_give_them(tmp_path, monkeypatch):
    model = gp.read_case(saved(tmp_path, deck("*CLOAD\nTIP, 1, 1")))
    monkeypatch.setattr(Newton, "solve", lambda *_: False)
    with pytest.raises(
        gp.ConvergenceError, match=r"solver.linear\. For that, use gpuplast run with --set"
    ):
        gp.solve(model, backend="cpu")
    monkeypatch.setattr("gpuplast.analysis.plan.free_host_memory", lambda: 1e3)
    with pytest.raises(gp.ResourceError, match=r"It has 1 element;.* with --set"):
        gp.check(model.replace(solver=gp.Solver(linear="direct")), backend="cpu")
