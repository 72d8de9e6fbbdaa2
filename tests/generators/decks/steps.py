"""Steps, their amplitudes and their output requests."""

from dataclasses import dataclass, field
from random import Random

from tests.generators.decks.deck import row
from tests.generators.decks.registry import MODEL, OPENING, STEP, feature, option

option("steps", 0.75)  # more than one
option("periods", 0.5)
option("total_time", 0.4)
option("op_new", 0.45)

_TIGHT_CONTROLS = (
    "*CONTROLS, PARAMETERS=FIELD", "1e-6, 1e-6, , , 1e-6, , , 1e-8",
    "*CONTROLS, PARAMETERS=TIME INCREMENTATION", "20, 30, 30, 40, 30",
)  # fmt: skip


@dataclass
class Step:
    index: int
    is_last: bool
    parameters: list = field(default_factory=lambda: ["INC=1000"])


@dataclass
class Card:
    """A keyword that a step may give, with a random stream for its data lines."""

    keyword: str
    stream: Random
    is_given: bool = False
    is_new: bool = False
    amplitude: str = ""
    is_in_total_time: bool = False

    @property
    def line(self):
        parameters = ["OP=NEW"] * self.is_new + [f"AMPLITUDE={self.amplitude}"] * bool(
            self.amplitude
        )
        return row(self.keyword, *parameters)


def draw_card(deck, step, keyword, name, chance=0.65):
    """The card of the feature `name`, which a step gives with that chance if the deck has it."""
    stream = deck.random(f"{name} {step.index}")
    given, amplified, which, renewed = (stream.random() for _ in range(4))
    if given > chance or not deck.has(name):
        return Card(keyword, stream)
    card = Card(keyword, stream, True, renewed < 0.4 and step.index > 0 and deck.has("op_new"))
    if deck.amplitudes and amplified < 0.45:
        card.amplitude, card.is_in_total_time = deck.amplitudes[int(2 * which)]
    return card


def write_steps(deck):
    count = deck.random("count").randint(2, 4) if deck.has("steps") else 1
    for index in range(count):
        step, stream = Step(index, index == count - 1), deck.random(f"step {index}")
        period = stream.choice([0.5, 1, 2]) if deck.has("periods") else 1
        deck.write_features(OPENING, step)
        deck.put(row("*STEP", *step.parameters))
        if deck.takes_increments or deck.grip == "rigid":
            deck.put(*_TIGHT_CONTROLS)
        if deck.takes_increments:
            deck.put("*STATIC, DIRECT", row(0.25, period))
        else:
            deck.put("*STATIC", row(period, period))
        deck.write_features(STEP, step)
        if index == 0 or stream.random() < 0.3:
            _write_requests(deck)
        deck.put("*END STEP")


def _write_requests(deck):
    variables = "S, E, PEEQ" if deck.has("plastic") else "S, E"
    deck.put("*NODE PRINT, NSET=NALL, FREQUENCY=1", "U, RF")
    deck.put("*NODE PRINT, NSET=ROOT, TOTALS=ONLY, GLOBAL=YES", "RF")
    if deck.printed_references:
        deck.put("*NODE PRINT, NSET=REFS", "U")
    if deck.dimension == 3:  # in 2D, ccx prints the points of its layer of solids
        deck.put("*EL PRINT, ELSET=EALL", variables)
    flat = ", OUTPUT=2D" if deck.dimension == 2 else ""
    deck.put(f"*NODE FILE{flat}", "U, RF", f"*EL FILE{flat}", variables)


@feature(MODEL, "amplitudes", chance=0.5)
def amplitudes(deck):
    for index in range(2):
        stream, is_total = deck.random(f"amplitude {index}"), index == 1 and deck.has("total_time")
        times = [1, 2, 3, 6] if is_total else [0.5, 1, 2]
        deck.put(f"*AMPLITUDE, NAME=A{index}" + (", TIME=TOTAL TIME" if is_total else ""))
        deck.put(row(0, 0 if stream.random() < 0.7 else 0.3))
        deck.put(*(row(time, stream.uniform(-1, 1.2)) for time in times))
        deck.amplitudes.append((f"A{index}", is_total))


@feature(OPENING, "nlgeom", chance=0.25)
def finite_strain(deck, step):
    """Later steps need not say it again, and rubber switches it on by itself."""
    is_on = step.index or deck.has_rubber
    if not is_on or deck.random(f"nlgeom {step.index}").random() < 0.5:
        step.parameters.append("NLGEOM")
    deck.splits_strain = deck.has("plastic") or deck.has("heat")


@feature(OPENING, "step_amplitude", chance=0.15)
def sudden_step(deck, step):
    if deck.random(f"sudden {step.index}").random() < 0.5:
        step.parameters.append("AMPLITUDE=STEP")
