"""Supports and loads. Their fields are the keys of a case file."""

from gpuplast.model.conditions.base import Load
from gpuplast.model.conditions.distributed import (
    BodyForce,
    Centrifugal,
    DistributedLoad,
    FacetLoad,
    Pressure,
    TotalForce,
    Traction,
)
from gpuplast.model.conditions.nodal import Force, Moment, NodalForces, Temperature, by_node
from gpuplast.model.conditions.supports import STARTS, Support

__all__ = [
    "FEW_AMPLITUDES", "LOAD_TYPES", "STARTS", "BodyForce", "Centrifugal", "DistributedLoad",
    "FacetLoad", "Force", "Load", "Moment", "NodalForces", "Pressure", "Support", "Temperature",
    "TotalForce", "Traction", "by_node",
]  # fmt: skip

LOAD_TYPES: dict[str, type[Load]] = {
    "traction": Traction,
    "pressure": Pressure,
    "body": BodyForce,
    "force": Force,
    "total-force": TotalForce,
    "moment": Moment,
    "centrifugal": Centrifugal,
    "temperature": Temperature,
}
"""The kinds of load, by their `type` in a case file."""

FEW_AMPLITUDES = 16
"""Up to this many, a deck's loads and supports have arrays by node, which scripts can edit. Beyond,
those would cost the mesh's size for each step, so they only have values for their own nodes."""
