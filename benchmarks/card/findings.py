"""What a visit has found so far. It becomes results.json as it stands."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from benchmarks.card.parts import DONE, FAILED, LEFT_OUT, Outcome
from gpuplast.cli.answers import Answer, differences, took_same_steps
from gpuplast.cli.timing import speedups

# Newton's method stops at 1e-8 in the energy norm, which leaves more than that at a single node.
TOTALS_AGREE, FIELDS_AGREE = 1e-6, 1e-5
# The multipliers of a contact stop at a change of 0.3%, and two solvers reach that by other ways.
CONTACTS_AGREE = 1e-3
REHEARSAL = "REHEARSAL with no GPU: these times mean nothing"


@dataclass
class Findings:
    rehearsal: str | None  # the warning, in a rehearsal
    hardware: dict[str, Any]
    versions: dict[str, str]
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)
    tests: dict[str, Any] = field(default_factory=dict)
    comparisons: dict[str, dict[str, Any]] = field(default_factory=dict)
    kernels: dict[str, dict[str, Any]] = field(default_factory=dict)

    def add_outcome(self, part: str, outcome: Outcome) -> None:
        self.parts[part] = {
            "status": outcome.status,
            "reason": outcome.reason,
            "seconds": round(outcome.seconds, 1),
        }

    def add_tests(self, outcomes: dict[str, str], workers: list[Outcome]) -> None:
        """Judge the GPU tests as one part. A test that skips has failed: it says nothing."""
        counts = Counter(outcomes.values())
        not_passed = [test for test, end in outcomes.items() if end in ("failed", "skipped")]
        unfinished = [test for test, end in outcomes.items() if end in ("collected", "started")]
        self.tests = {"passed": counts["passed"], "failed": not_passed, "unfinished": unfinished}
        crashes = [worker.reason for worker in workers if worker.status == FAILED]
        if not_passed:
            status, reason = FAILED, f"{len(not_passed)} did not pass, as tests.log shows"
        elif crashes:
            status, reason = FAILED, crashes[0]
        elif unfinished or not outcomes:
            status, reason = LEFT_OUT, f"no time was left for {len(unfinished) or 'any'} of them"
        else:
            status, reason = DONE, ""
        seconds = max((worker.seconds for worker in workers), default=0.0)
        self.add_outcome("tests", Outcome(status, reason, seconds))

    def add_solve(self, name: str, label: str, backend: str, figures: dict[str, Any]) -> None:
        entry = self.comparisons.setdefault(name, {"label": label, "backends": {}})
        entry["unknowns"], entry["backends"][backend] = figures["unknowns"], figures

    def compare(self, name: str, cpu: Answer, gpu: Answer) -> None:
        """Add the speed-up and the verdict to a comparison that has both its solves."""
        found = differences(cpu, gpu)
        least = CONTACTS_AGREE if "largest_overlap" in cpu.summary else 0.0
        fields, totals = max(FIELDS_AGREE, least), max(TOTALS_AGREE, least)
        within = [
            value <= (fields if quantity in ("displacement", "stress") else totals)
            for quantity, value in found.items()
        ]
        self.comparisons[name] |= {
            "speedup": speedups(cpu.summary["seconds"], gpu.summary["seconds"]),
            "difference": found,
            "same_steps": took_same_steps(cpu, gpu),
            "agrees": bool(within) and all(within),
        }

    def add_kernels(self, name: str, label: str, found: dict[str, Any]) -> None:
        bandwidth = found["copy"]["bytes"] / found["copy"]["seconds"]
        self.kernels[name] = {
            "label": label,
            "rows": found["rows"],
            "bandwidth_bytes_per_second": bandwidth,
            "kernels": [
                row | {"share_of_bandwidth": row["bytes"] / row["seconds"] / bandwidth}
                for row in found["kernels"]
            ],
        }

    def with_status(self, status: str) -> dict[str, str]:
        """The parts that ended so, each with the reason."""
        return {
            name: part["reason"] for name, part in self.parts.items() if part["status"] == status
        }

    def disagreements(self) -> list[str]:
        return [name for name, entry in self.comparisons.items() if entry.get("agrees") is False]

    def has_faults(self) -> bool:
        return bool(self.with_status(FAILED) or self.disagreements())
