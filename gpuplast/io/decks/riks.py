"""*STATIC, RIKS: the last step's loads follow the path of equilibrium, also past a peak."""

from math import inf

from gpuplast.errors import notices
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.decks.supports import Supports
from gpuplast.model.settings import Analysis


def read_analysis(schedule: Schedule, supports: Supports, refusals: Refusals) -> Analysis:
    """The analysis that the deck asks for. Its arc lengths only steer another solver."""
    last = schedule.steps[-1]
    if not (static := schedule.riks):
        return Analysis()
    unscaled = list(last.named("TEMPERATURE", is_inside=True))
    unscaled += [k for k in last.named("CLOAD", "DLOAD", "DSLOAD") if "AMPLITUDE" in k.options]
    for keyword in unscaled:
        complaint = f"this {keyword.title} is not supported in a step with RIKS"
        refusals.add(keyword, complaint, "That scales only loads that have no amplitude.")
    if supports.move_in_last_step():
        complaint = "RIKS in a step that changes the value of a *BOUNDARY is not supported"
        refusals.add(
            static, complaint, "Remove RIKS: a prescribed motion passes a peak without it."
        )
    row = next(static.placed_rows(), [])
    factor, displacement = number(static, row, 4), abs(number(static, row, 7))
    if factor < 0:
        refusals.add(static, "its largest load factor is negative", "Reverse the loads instead.")
    if displacement:
        notices.warning(
            "%s ends once any node has moved by %g, not only the node that it names.",
            static.place, displacement,
        )  # fmt: skip
    return Analysis(
        type="arc-length",
        max_factor=factor if factor > 0 else inf,
        max_displacement=displacement or None,
    )
