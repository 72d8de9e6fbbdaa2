"""The warning that seepage presses against a face which has only air in front of it."""

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import log, under_key
from gpuplast.flow.exposure import selected_in_stages
from gpuplast.flow.free_water import largest_unsupported_pressure
from gpuplast.mesh.facets import facet_nodes
from gpuplast.model.model import Model, up_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Timeline
from gpuplast.problem.stages import ResolvedStages

_NOTICEABLE = 0.01  # a pressure head, over the body's height: the free surface is hardly surer


def warn_of_sealed_faces(
    model: Model, nodes: Nodes, timeline: Timeline, stages: ResolvedStages
) -> None:
    """Warn once, of the first stage in which a forgotten head or seepage face is likely."""
    if not (model.water and model.water.head):
        return
    mesh, is_meant = model.mesh, _constrained(nodes, stages)
    least = _NOTICEABLE * model.water.unit_weight * np.ptp(mesh.points @ up_of(model))
    if nodes.kinematics.axisymmetric:  # the axis is no face
        is_meant[: mesh.node_count] |= mesh.points[:, 0] <= mesh.slack
    in_turn = [(0, stages.first), *enumerate(stages.listed)]
    meshes = list(dict.fromkeys(resolved.active.mesh for _, resolved in in_turn))
    for index, selection in enumerate(checks.listed(model.water.sealed_face)):
        with under_key(f"water.sealed_face[{index}]"):
            for is_selected in selected_in_stages(mesh, meshes, selection).values():
                is_meant[: mesh.node_count] |= is_selected
    for stage, resolved in in_turn[stages.first is stages.listed[0] :]:
        gravity = resolved.active.gravity
        assert gravity
        is_backed = is_meant.copy()
        for key, term in stages.constraints.terms.items():  # springs and foundations
            is_backed[term.incidence[resolved.acting_elements[key]].indices] = True
        pressure, place = largest_unsupported_pressure(
            resolved.active.mesh, gravity.sealed_facets, gravity.levels,
            stages.supported_directions(stage), is_backed,
        )  # fmt: skip
        if pressure > least:
            when = f" in stage {timeline.names[stage]!r}" if model.stages else ""
            log.warning(
                "Faces with no head and no seepage face have pore pressure behind them%s: up to "
                "%.3g, at %s. They are taken as sealed, with air in front. Give them a "
                "water.seepage_face, or a head where water stands on them. If they are meant to be "
                "sealed, list them in water.sealed_face.",
                when if resolved is stages.listed[stage] else " at time 0",
                pressure, mesh.place(place),
            )  # fmt: skip
            return


def _constrained(nodes: Nodes, stages: ResolvedStages) -> HostArray:
    """The mask of the rows that ties and other relations join to something."""
    is_joined = np.zeros(nodes.shape[0], dtype=bool)
    for relation in stages.constraints.relations.values():
        is_joined[relation.rows] = is_joined[relation.matrix.indices // nodes.shape[1]] = True
        if relation.facets is not None:
            is_joined[facet_nodes(nodes.mesh, relation.facets)] = True
    return is_joined
