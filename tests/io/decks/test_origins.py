"""Messages and `gpuplast check` name the very lines behind a support or a load."""

import gpuplast as gp
from gpuplast.cli import main
from tests.io.decks.test_jobs import deck, saved


def line_of(text, start):
    return max(k for k, each in enumerate(text.splitlines(), 1) if each.startswith(start))


def places(folder, text, kind):
    model = gp.read_case(saved(folder, text))
    entries = range(len(getattr(model, f"{kind}s")))
    return {model._source.wording(model, f"{kind}[{index}]") for index in entries}


def test_each_load_has_the_lines_of_its_own_step(tmp_path):
    heat = "*EXPANSION\n1e-3\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0\n"
    text = deck(
        *(f"*CLOAD\n** a note\n\nTIP, 1, {k}" for k in range(1, 6)),
        "*DLOAD\nE, GRAV, 1, 1, 0, 0\nE, P4, 7\n*DSLOAD\nEND, P, 8\n*TEMPERATURE\nTIP, 9",
        more=heat,
    )

    def at(card, start):
        return f"{card} at job.inp, line {line_of(text, start)}"

    assert places(tmp_path, text, "load") == {
        *(at("*CLOAD", f"TIP, 1, {k}") for k in range(1, 6)),
        at("*DLOAD", "E, GRAV"),
        f"{at('*DLOAD', 'E, P4')} and {at('*DSLOAD', 'END, P')}",
        at("*TEMPERATURE", "TIP, 9"),
    }


def test_a_load_of_many_lines_names_the_first(tmp_path):
    text = deck("*CLOAD\n" + "\n".join(f"{node}, 1, 2" for node in (12, 13, 16, 17, 17)))
    first = line_of(text, "*CLOAD") + 1
    assert places(tmp_path, text, "load") == {
        f"*CLOAD at job.inp, line {first} and line {first + 1} and line {first + 2} and 2 more"
    }


def test_a_support_of_a_later_step_or_another_file_has_its_line(tmp_path):
    (tmp_path / "more.inp").write_text("** moved\nTIP, 1, 1, 0.2\n")
    text = deck("", "*BOUNDARY\nTIP, 1, 1, 0.1", "*BOUNDARY\n*INCLUDE, INPUT=more.inp")
    lines = (line_of(text, start) for start in ("X0, 1", "ALL, 2", "TIP, 1"))
    assert places(tmp_path, text, "support") == {
        *(f"*BOUNDARY at job.inp, line {line}" for line in lines),
        "*BOUNDARY at more.inp, line 2",
    }


def test_check_tells_a_moment_from_a_force(tmp_path, capsys):
    more = "*NODE\n99, 2, 0, 0\n*COUPLING, REF NODE=99, SURFACE=END\n*DISTRIBUTING\n"
    text = deck("*CLOAD\n99, 5, 7\n99, 1, 2", more=more)
    assert main(["check", str(saved(tmp_path, text)), "--backend=cpu"]) == 0
    said, line = capsys.readouterr().out, line_of(text, "99, 5")
    assert f"line {line}: 1 reference point, moment (0, 7, 0)" in said
    assert f"line {line + 1}: 1 reference point, total force (2, 0, 0)" in said


def test_check_lists_a_deck_in_its_own_words(tmp_path, capsys):
    assert main(["check", str(saved(tmp_path, deck("*DSLOAD\nEND, P, -3"))), "--backend=cpu"]) == 0
    said = capsys.readouterr().out.splitlines()
    assert [said[0], *said[2:-3], said[-1]] == [
        "mesh: 8 nodes, 1 C3D8",
        "*MATERIAL at job.inp, line 28 (M): 1 element",
        "*BOUNDARY at job.inp, line 26: 4 nodes, in direction 1",
        "*BOUNDARY at job.inp, line 27: 8 nodes, in directions 2, 3",
        "*DSLOAD at job.inp, line 36: 1 face, total force (3, 0, 0)",
        "The deck is ready to run.",
    ]
