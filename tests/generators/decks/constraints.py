"""Ties, couplings of the tip, nodal axes, equations and springs."""

from tests.generators.decks.deck import row
from tests.generators.decks.registry import MODEL, difference, feature, quirk

quirk("finite_turns", "with plasticity, ccx turns a rigid body finitely even without NLGEOM")
quirk("distributing_motion", "ccx prints no motion for the reference of a distributing coupling")
quirk("moved_springs", "in a linear step, ccx leaves a spring with a prescribed end out of balance")
quirk("turned_springs", "springs on nodes that have a *TRANSFORM")
quirk("spring_forces", "in ccx's RF a SPRINGA acts along its deformed length")
quirk("plane_springs", "in 2D, ccx's RF leaves out the forces of springs")
difference("axial_springs", "ccx turns a SPRINGA with its nodes, even without NLGEOM")


@feature(MODEL, "tie", chance=0.25)
def tie(deck):
    stream = deck.random("tie")
    deck.put_surface("MASTER", deck.mesh.faces(0, axis=0))
    deck.put_surface("SLAVE", deck.mesh.faces(1, axis=0, at_end=False))
    pair = "SLAVE, MASTER" if stream.random() < 0.7 else "MASTER, SLAVE"
    deck.put("*TIE, NAME=T1" + stream.choice(["", ", POSITION TOLERANCE=0.01"]), pair)


def _can_grip(deck, is_rigid):
    """Whether the tip may be coupled to a reference node. The first feature to do so has it."""
    turns_finitely = is_rigid and deck.has("plastic") and not deck.has("finite_turns")
    turns_finitely = turns_finitely and not deck.has("nlgeom")
    return deck.dimension == 3 and not deck.grip and not turns_finitely


def _put_reference(deck, grip):
    """Add the reference node. Returns its number, its point, and the stream that placed it."""
    stream = deck.random("constraints")
    point = 4.5 + stream.random(), stream.random(), stream.random()
    reference = deck.put_node(point)
    deck.grip, deck.printed_references = grip, [reference]
    deck.grip_freedoms = [(reference, direction, False) for direction in (1, 2, 3)]
    return reference, point, stream


@feature(MODEL, "rigid", chance=0.15)
def rigid_body(deck):
    if _can_grip(deck, is_rigid=True):
        reference, point, _ = _put_reference(deck, "rigid")
        turning = deck.put_node(point)
        deck.put(f"*RIGID BODY, NSET=TIP, REF NODE={reference}, ROT NODE={turning}")
        deck.grip_freedoms += [(turning, direction, True) for direction in (1, 2, 3)]
        deck.printed_references.append(turning)


@feature(MODEL, "kinematic", chance=0.15)
def kinematic_coupling(deck):
    if _can_grip(deck, is_rigid=True):
        reference, *_ = _put_reference(deck, "kinematic")
        deck.put(f"*COUPLING, REF NODE={reference}, SURFACE=END, CONSTRAINT NAME=C1")
        deck.put("*KINEMATIC", "1, 3")


@feature(MODEL, "distributing", chance=0.15)
def distributing_coupling(deck):
    if _can_grip(deck, is_rigid=False):
        reference, *_ = _put_reference(deck, "distributing")
        deck.put(f"*COUPLING, REF NODE={reference}, SURFACE=END, CONSTRAINT NAME=C1")
        deck.put("*DISTRIBUTING", "1, 6")
        deck.grip_freedoms += [(reference, direction, True) for direction in (4, 5, 6)]
        if not deck.has("distributing_motion"):
            deck.printed_references = []


@feature(MODEL, "dcoup", chance=0.1)
def distributing_element(deck):
    if _can_grip(deck, is_rigid=False):
        reference, _, stream = _put_reference(deck, "dcoup")
        deck.put("*ELEMENT, TYPE=DCOUP3D, ELSET=DC", row(950, reference))
        deck.put("*DISTRIBUTING COUPLING, ELSET=DC")
        deck.put(*(row(node, stream.uniform(0.5, 2)) for node in deck.node_sets["TIP"]))


@feature(MODEL)
def driven_nodes(deck):
    """One or two nodes within the bar, which steps may move, load and heat."""
    count = 2 if len(deck.spare_nodes) > 5 else 1
    deck.put_node_set("DRIVEN", [deck.spare_nodes.pop() for _ in range(count)])


@feature(MODEL, "transform", chance=0.3)
def nodal_axes(deck):
    stream = deck.random("transform")
    deck.turned_sets = stream.sample(["ROOT", "DRIVEN"] + ([] if deck.grip else ["TIP"]), 2)
    for name in deck.turned_sets:
        is_cylindrical = stream.random() < 0.5
        deck.put(f"*TRANSFORM, NSET={name}, TYPE={'C' if is_cylindrical else 'R'}")
        deck.put(deck.axes(stream, is_cylindrical))


@feature(MODEL, "equation", chance=0.3)
def equations(deck):
    """Up to two equations. The second may name the node that the first eliminates."""
    stream, d = deck.random("equation"), deck.dimension
    others = deck.node_sets["DRIVEN"] + ([] if deck.grip else deck.node_sets["TIP"])
    for _ in range(min(2, len(deck.spare_nodes) - 1)):
        eliminated = deck.spare_nodes.pop()
        terms = [row(eliminated, stream.randint(1, d), 1)]
        for node in stream.sample(others, min(2, len(others))):
            terms.append(row(node, stream.randint(1, d), stream.uniform(-1, 1)))
        deck.put("*EQUATION", str(len(terms)), ", ".join(terms))
        others.append(eliminated)


@feature(MODEL, "springs", chance=0.3)
def springs(deck):
    if deck.dimension == 2 and not deck.has("plane_springs"):
        return
    stream, sets = deck.random("springs"), deck.node_sets
    turned = {node for name in deck.turned_sets for node in sets[name]}
    for index, kind in enumerate(stream.sample(["SPRING1", "SPRING2", "SPRINGA"], 2)):
        ends = [stream.choice(sets["TIP"]), stream.choice(deck.spare_nodes or sets["ROOT"])]
        if kind == "SPRING1":
            del ends[1]
        elif deck.has("moved_springs"):
            ends[1] = sets["DRIVEN"][0]
        if kind != "SPRINGA" and turned.intersection(ends) and not deck.has("turned_springs"):
            continue
        deck.is_tip_sprung |= kind != "SPRING1"
        if kind == "SPRINGA" and not deck.has("axial_springs"):
            continue
        if kind == "SPRINGA" and not deck.has("spring_forces"):
            deck.tolerances.append(2e-2)
        directions = [] if kind == "SPRINGA" else [stream.randint(1, deck.dimension) for _ in ends]
        stiffness = stream.uniform(1e3, 3e4) * deck.force_scale
        deck.put(f"*ELEMENT, TYPE={kind}, ELSET=S{index}", row(960 + index, *ends))
        deck.put(f"*SPRING, ELSET=S{index}", row(*directions), f"{stiffness:.4f}")


@feature(MODEL)
def printed_references(deck):
    if deck.printed_references:
        deck.put_node_set("REFS", deck.printed_references)
