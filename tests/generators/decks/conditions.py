"""What steps prescribe: supports, loads and temperatures."""

from tests.generators.decks.deck import row
from tests.generators.decks.registry import MODEL, STEP, difference, feature, option, quirk
from tests.generators.decks.steps import draw_card

option("moved", 0.55)
option("cload", 0.6)
option("repeats", 0.3)  # a card names a place twice
option("overlapping_sets", 1.0)  # for body loads
option("midside_heat", 1.0)  # uneven temperatures in quadratic elements
option("pressure", 0.5)
option("dsload", 0.3)
option("plane_dsload", 1.0)
quirk("held_distributing", "ccx ignores a *BOUNDARY on the reference of a distributing coupling")
quirk("distributing_reloaded", "a later *CLOAD on such a reference drops ccx's earlier ones")
quirk("turned_later", "ccx starts a later or FIXED support on a *TRANSFORM from the wrong value")
quirk(
    "late_faces", "ccx ramps from another face's value when a face is first loaded in a later step"
)
quirk("late_body_loads", "likewise for GRAV and CENTRIF")
quirk("negative_spin", "ccx drops a CENTRIF that an amplitude makes negative")
quirk("heat_amplitude", "ccx applies a temperature's step-time amplitude again in the next step")
quirk("shared_faces", "ccx refuses *DLOAD and *DSLOAD on one face if their amplitudes differ")
difference("load_after_coupling", "ccx puts a *CLOAD line on the distributing coupling before it")
difference("overlapping_spins", "of several CENTRIF on one element, ccx keeps only one")
difference("renewed_heat", "after OP=NEW, ccx scales an initial temperature by an old amplitude")
difference("late_gravity", "ccx ramps a later GRAV on a second set from the value of another load")
difference("renewed_axes", "after OP=NEW, ccx breaks an equation on a node that has a *TRANSFORM")
difference("strained_faces", "under NLGEOM, a pressed face of CPS, C3D6 or C3D8R has another area")
difference("pressed_cax3", "ccx integrates a pressure on CAX3 at one point, without the radius")


@feature(MODEL, "heat")
def initial_temperatures(deck):
    stream = deck.random("initial")
    deck.put("*INITIAL CONDITIONS, TYPE=TEMPERATURE", row("NALL", stream.choice([0, 20])))
    if stream.random() < 0.3 and _is_heat_uneven(deck):
        deck.put(row("TIP", 35))


@feature(MODEL, "early_boundary", chance=0.5)
def root_before_the_steps(deck):
    deck.put("*BOUNDARY", row("ROOT", 1, deck.dimension))


@feature(STEP)
def supports(deck, step):
    card = draw_card(deck, step, "*BOUNDARY", "moved")
    if card.is_new and deck.turned_sets and deck.has("equation") and not deck.has("renewed_axes"):
        card.is_new = False
    if card.is_new or (step.index == 0 and not deck.has("early_boundary")):
        deck.put(
            "*BOUNDARY, OP=NEW" if card.is_new else "*BOUNDARY", row("ROOT", 1, deck.dimension)
        )
    if not card.is_given:
        return
    freedoms, stream = _movable_freedoms(deck, step), card.stream
    if chosen := stream.sample(freedoms, min(stream.randint(1, 2), len(freedoms))):
        deck.put(card.line)
    for node, direction, is_rotation in chosen:
        value = stream.uniform(-1, 1) * (5e-4 if is_rotation else 2e-3)
        deck.put(row(node, direction, direction, value))


def _movable_freedoms(deck, step):
    freedoms = [("DRIVEN", direction, False) for direction in deck.directions]
    if not deck.is_tip_sprung or deck.has("moved_springs"):
        if not deck.grip:
            freedoms += [("TIP", direction, False) for direction in deck.directions]
        elif deck.grip != "distributing" or deck.has("held_distributing"):
            freedoms += deck.grip_freedoms
    if step.index and deck.takes_increments and not deck.has("turned_later"):
        return [each for each in freedoms if each[0] not in deck.turned_sets]
    return freedoms


@feature(STEP, "fixed", chance=0.2)
def held_in_place(deck, step):
    stream = deck.random(f"fixed {step.index}")
    is_allowed = "DRIVEN" not in deck.turned_sets or deck.has("turned_later")
    if step.index and stream.random() < 0.6 and is_allowed:
        direction = stream.randint(1, deck.dimension)
        deck.put("*BOUNDARY, FIXED", row("DRIVEN", direction, direction))


@feature(STEP)
def point_loads(deck, step):
    """The first step always has some, so that no deck is idle."""
    card, tip = draw_card(deck, step, "*CLOAD", "cload"), deck.node_sets["TIP"]
    if step.index and not card.is_given:
        return
    if step.index and deck.grip == "distributing" and not deck.has("distributing_reloaded"):
        return
    at_tip = [(node, direction, False) for node in ("TIP", tip[0]) for direction in deck.directions]
    chosen = card.stream.sample([*(deck.grip_freedoms or at_tip), ("DRIVEN", 1, False)], 2)
    lines = []
    for node, direction, _ in _with_repeat(deck, card, chosen):
        force = card.stream.uniform(-20, 20) * deck.force_scale
        lines.append(row(node, direction, force / len(tip) if node == "TIP" else force))
    if deck.grip == "distributing" and not deck.has("load_after_coupling"):
        lines.sort(key=lambda line: not line.startswith("DRIVEN"))
    deck.put(card.line, *lines)


@feature(STEP)
def idle_pressures(deck, step):
    """A pressure of zero on each face that a later step may load keeps ccx from `late_faces`."""
    is_pressed = deck.has("pressure") or deck.has("dsload")
    if step.index == 0 and is_pressed and not deck.has("late_faces"):
        faces = sorted(deck.mesh.faces(0, axis=1) + deck.mesh.faces(len(deck.mesh.counts) - 1, 0))
        deck.put("*DLOAD", *(row(element, f"P{face}", 0) for element, face in faces))


@feature(STEP, "pressure")
def pressures_on_faces(deck, step):
    card, top = (
        _draw_after_idle(deck, step, "*DLOAD", "pressure", "late_faces"),
        deck.mesh.faces(0, 1),
    )
    if card.is_given and (deck.element != "CAX3" or deck.has("pressed_cax3")) and _may_press(deck):
        chosen = card.stream.sample(top, card.stream.randint(1, len(top)))
        deck.put(card.line)
        for element, face in _with_repeat(deck, card, chosen):
            deck.put(row(element, f"P{face}", card.stream.uniform(-10, 10)))


def _may_press(deck):
    is_coarse = deck.element in ("C3D8R", "C3D6", "C3D8+6") or deck.element.startswith("CPS")
    return not (is_coarse and deck.has("nlgeom")) or deck.has("strained_faces")


@feature(STEP, "dsload")
def pressure_on_a_surface(deck, step):
    card = _draw_after_idle(deck, step, "*DSLOAD", "dsload", "late_faces")
    if card.is_given and (deck.dimension == 3 or deck.has("plane_dsload")) and _may_press(deck):
        surface = card.stream.choice(["TOP", "END"]) if deck.has("shared_faces") else "END"
        deck.put(card.line, row(surface, "P", card.stream.uniform(-60, 60)))


@feature(STEP)
def idle_body_loads(deck, step):
    """Body loads of zero keep ccx from `late_body_loads`."""
    if step.index == 0 and not deck.has("late_body_loads"):
        deck.put("*DLOAD")
        deck.put(*(row(name, "GRAV", 0, *down) for name in deck.parts for down in _downs(deck)))
        deck.put(*(row(name, "CENTRIF", 0, *_spin_axis(deck)) for name in deck.parts))
        if deck.takes_increments and deck.has("gravity") and not deck.has("late_gravity"):
            deck.put(*(row("EALL", "GRAV", 0, *down) for down in _downs(deck)))


@feature(STEP, "gravity", chance=0.3)
def gravity(deck, step):
    card = _draw_after_idle(deck, step, "*DLOAD", "gravity", "late_body_loads")
    if card.is_given:
        down, name = card.stream.choice(_downs(deck)), card.stream.choice(_loaded_sets(deck))
        deck.put(card.line, row(name, "GRAV", card.stream.uniform(1, 6), *down))


@feature(STEP, "spin", chance=0.2)
def spin(deck, step):
    card = _draw_after_idle(deck, step, "*DLOAD", "spin", "late_body_loads")
    if card.amplitude and not deck.has("negative_spin"):
        card.amplitude = ""
    if card.is_given:
        name = card.stream.choice(_loaded_sets(deck))
        if name == "EALL" and not deck.has("overlapping_spins"):
            name = deck.parts[0]
        deck.put(card.line, row(name, "CENTRIF", card.stream.uniform(1, 8), *_spin_axis(deck)))


@feature(STEP, "heat")
def temperatures(deck, step):
    card = draw_card(deck, step, "*TEMPERATURE", "heat", chance=0.8)
    if not card.is_given:
        return
    if not (card.is_in_total_time or step.is_last or deck.has("heat_amplitude")):
        card.amplitude = ""
    if card.is_new and not deck.has("renewed_heat"):
        card.is_new = False
    is_uneven, stream = _is_heat_uneven(deck), card.stream
    name = stream.choice(["NALL", "NALL", "TIP"] if is_uneven else ["NALL", "NALL"])
    deck.put(card.line, row(name, stream.uniform(0, 80)))
    if is_uneven:
        deck.put(row("DRIVEN", stream.uniform(0, 80)))


def _draw_after_idle(deck, step, keyword, name, late_quirk):
    """In the first step, a load may have no other amplitude than the idle one in its place."""
    card = draw_card(deck, step, keyword, name)
    if step.index == 0 and not deck.has(late_quirk):
        card.amplitude = ""
    return card


def _with_repeat(deck, card, chosen):
    return chosen + chosen[:1] if card.stream.random() < 0.5 and deck.has("repeats") else chosen


def _is_heat_uneven(deck):
    return not deck.mesh.is_quadratic or deck.has("midside_heat")


def _loaded_sets(deck):
    return [*deck.parts, "EALL"] if deck.has("overlapping_sets") else deck.parts


def _downs(deck):
    return [(0, -1, 0)] if deck.element.startswith("CAX") else [(0, -1, 0), (0.6, 0.8, 0)]


def _spin_axis(deck):
    """A point and a direction."""
    if deck.dimension == 2:
        return 0, 0, 0, 0, 1, 0
    return 0, 0, 0, *deck.random("axis").choice([(0, 1, 0), (0, 0.6, 0.8)])
