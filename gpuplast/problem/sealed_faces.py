"""The warnings that seepage is held back by a face with only air in front, or by a tie."""

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import log, under_key
from gpuplast.flow.exposure import selected_in_stages
from gpuplast.flow.free_water import largest_jump, largest_unsupported_pressure
from gpuplast.mesh.facets import facet_nodes
from gpuplast.model.model import Model, up_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Timeline
from gpuplast.problem.stages import ResolvedStages

_NOTICEABLE = 0.01  # a pressure head, over the body's height: the free surface is hardly surer
_AIR_IN_FRONT = (
    "Faces with no head and no seepage face have pore pressure behind them%s: up to %.3g, at %s. "
    "They are taken as sealed, with air in front. Give them a water.seepage_face, or a head where "
    "water stands on them. If they are meant to be sealed, list them in water.sealed_face."
)
_TIE_IN_THE_WAY = (
    "Water does not cross a tie, and the pore pressures on its two sides differ%s: by up to %.3g, "
    "at %s. To let water through, mesh both parts with shared nodes. If the joint is meant to be "
    "sealed, list one of its faces in water.sealed_face."
)


def warn_of_sealed_faces(
    model: Model, nodes: Nodes, timeline: Timeline, stages: ResolvedStages
) -> None:
    """Warn once of each, in the first stage in which a face is likely to be sealed by mistake."""
    if not (model.water and model.water.head):
        return
    mesh, is_meant = model.mesh, np.zeros(nodes.shape[0], dtype=bool)
    least = _NOTICEABLE * model.water.unit_weight * np.ptp(mesh.points @ up_of(model))
    if nodes.kinematics.axisymmetric:  # the axis is no face
        is_meant[: mesh.node_count] |= mesh.points[:, 0] <= mesh.slack
    in_turn = [(0, stages.first), *enumerate(stages.listed)]
    meshes = list(dict.fromkeys(resolved.active.mesh for _, resolved in in_turn))
    for index, selection in enumerate(checks.listed(model.water.sealed_face)):
        with under_key(f"water.sealed_face[{index}]"):
            for is_selected in selected_in_stages(mesh, meshes, selection).values():
                is_meant[: mesh.node_count] |= is_selected
    is_joined, has_warned = _constrained(nodes, stages), set[str]()
    for stage, resolved in in_turn[stages.first is stages.listed[0] :]:
        gravity = resolved.active.gravity
        assert gravity
        assert gravity.boundary
        is_backed = is_meant | is_joined
        for key, term in stages.constraints.terms.items():  # springs and foundations
            is_backed[term.incidence[resolved.acting_elements[key]].indices] = True
        for faces in gravity.boundary.tied_faces:
            is_backed[faces.nodes] = True
        largest = {
            _AIR_IN_FRONT: largest_unsupported_pressure(
                resolved.active.mesh, gravity.sealed_facets, gravity.levels,
                stages.supported_directions(stage), is_backed,
            ),
            _TIE_IN_THE_WAY: largest_jump(
                mesh, gravity.boundary.tied_faces, gravity.levels, is_meant
            ),
        }  # fmt: skip
        when = f" in stage {timeline.names[stage]!r}" if model.stages else ""
        when = when if resolved is stages.listed[stage] else " at time 0"
        for message, (pressure, place) in largest.items():
            if pressure > least and message not in has_warned:
                has_warned.add(message)
                log.warning(message, when, pressure, mesh.place(place))


def _constrained(nodes: Nodes, stages: ResolvedStages) -> HostArray:
    """The mask of the rows that relations other than ties join to something."""
    is_joined = np.zeros(nodes.shape[0], dtype=bool)
    for relation in stages.constraints.relations.values():
        if relation.kind == "tie":
            continue
        is_joined[relation.rows] = is_joined[relation.matrix.indices // nodes.shape[1]] = True
        if relation.facets is not None:
            is_joined[facet_nodes(nodes.mesh, relation.facets)] = True
    return is_joined
