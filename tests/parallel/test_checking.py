"""The test mode that has ranks compare their calls. All other tests on ranks run in it too."""

import pytest

import gpuplast as gp
from tests.parallel.launching import needs_mpi, on_ranks
from tests.support import FAULTS

pytestmark = [pytest.mark.slow, needs_mpi]
CASE = FAULTS / "ranks-hang-spring-and-stage/case.toml"

# The command, with a fault planted in a method of the body.
PLANTED = """
import sys
from gpuplast.cli import main
from gpuplast.parallel import checking
from gpuplast.terms.body import Body
activate = Body.activate
def faulty(self, added):
    ranks = self.backend.ranks
    {fault}
    activate(self, added)
Body.activate = faulty
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (
            "ranks.index and self.stored_force()",
            ["make different calls", "Rank 0 is at exchange", "Rank 1 is at", "in stored_force"],
        ),
        (
            "ranks.reduce(1.0, 'max' if ranks.index else 'min')",
            ["make different calls", "min), from", "max), from"],
        ),
        (
            "checking._PATIENCE = 0.5; ranks.index and ranks.communicator.Barrier()",
            ["rank 0 has waited 0.5 s for the others at exchange", "in activate"],
        ),
        ("with ranks.apart(): ranks.meet()", ["communicates within ranks.apart()"]),
    ],
    ids=["an exchange of one", "another operation", "a call of a library", "work apart"],
)
def test_a_planted_fault_is_an_error_that_names_the_calls(tmp_path, fault, words):
    arguments = "run", CASE, "--out", tmp_path, "--set", "solver.linear=direct"
    done = on_ranks(2, "-c", PLANTED.format(fault=fault), *arguments, check=False)
    assert done.returncode == 1
    for each in words:
        assert each in done.stderr


@pytest.mark.parametrize(("linear", "mode"), [("auto", "0"), ("direct", "1")])
def test_a_rank_with_no_spring_enters_a_stage_with_the_others(tmp_path, linear, mode):
    arguments = "run", CASE, "--out", tmp_path, "--set", f"solver.linear={linear}"
    on_ranks(2, "-m", "gpuplast", *arguments, GPUPLAST_CHECK_RANKS=mode)
    assert gp.load_result(tmp_path).history["top.uy"][-1] == pytest.approx(-0.00395994, rel=1e-6)
