"""Finite elements for elastoplasticity, on a GPU or a CPU.

The names here are the public API. Modules below this one are private, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuplast.version import __version__

# Each name is imported when it is first used, so that `gpuplast --help` need not load NumPy.
_MODULES = {
    "analysis.engine": ("Step",),
    "results.operators": ("Operators",),
    "results.points": ("IntegrationPoints",),
    "errors": ("ConvergenceError", "GpuplastError", "InputError", "ResourceError"),
    "io.case": ("read_case",),
    "io.geometry.mesher": ("polygon_mesh",),
    "io.geometry.terrain": ("terrain_mesh",),
    "mesh.refine.uniform": ("refine_mesh",),
    "io.meshes.formats": ("read_mesh",),
    "materials": ("voigt",),
    "materials.base": ("Material", "Response", "parameter"),
    "materials.cam_clay": ("CamClay",),
    "materials.drucker_prager": ("DruckerPrager",),
    "materials.elastic": ("Anisotropic", "Elastic", "Orthotropic"),
    "materials.hill48": ("Hill48",),
    "materials.hoek_brown": ("HoekBrown",),
    "materials.hyperelastic": ("Hyperelastic",),
    "materials.hyperelastic.forms": (
        "ArrudaBoyce", "MooneyRivlin", "NeoHooke", "Ogden", "Polynomial", "Yeoh",
    ),
    "materials.mohr_coulomb": ("MohrCoulomb",),
    "materials.norton": ("Norton",),
    "materials.point.drive": ("PointHistory", "drive_point"),
    "materials.point.tangent_check": ("tangent_error",),
    "materials.von_mises": ("VonMises",),
    "materials.principal": ("from_principal", "principal"),
    "materials.roots": ("find_root", "solve_equations"),
    "mesh": ("Mesh",),
    "mesh.builders.builder": ("mesh_from_arrays",),
    "mesh.builders.structured": ("box_mesh", "l_shape_mesh"),
    "model.conditions": (
        "BodyForce", "Centrifugal", "Force", "Moment", "NodalForces", "Pressure", "Support",
        "Temperature", "TotalForce", "Traction",
    ),
    "model.constraints": (
        "Bolt", "DistributingCoupling", "Equation", "KinematicCoupling", "RigidBody", "Spring",
        "Tie",
    ),
    "model.ground": ("Drain", "Head", "Initial", "SeepageFace", "Water"),
    "model.model": ("Element", "Model"),
    "model.nodes": ("Reference",),
    "model.reports": ("Diagram", "Line", "Probe", "Section"),
    "model.settings": ("Analysis", "Output", "Solver", "Steps"),
    "model.stages": ("Stage",),
    "plot.field": ("plot_field", "plot_mesh"),
    "result": ("Result", "load_result"),
    "run": ("check", "solve"),
    "simulation": ("Simulation",),
    "terms.bars.bar": ("Bar",),
    "terms.contact.contact": ("Contact",),
    "terms.foundation": ("Foundation",),
    "terms.interface": ("Interface",),
}  # fmt: skip

if TYPE_CHECKING:
    from gpuplast.analysis.engine import Step
    from gpuplast.errors import ConvergenceError, GpuplastError, InputError, ResourceError
    from gpuplast.io.case import read_case
    from gpuplast.io.geometry.mesher import polygon_mesh
    from gpuplast.io.geometry.terrain import terrain_mesh
    from gpuplast.io.meshes.formats import read_mesh
    from gpuplast.materials import voigt
    from gpuplast.materials.base import Material, Response, parameter
    from gpuplast.materials.cam_clay import CamClay
    from gpuplast.materials.drucker_prager import DruckerPrager
    from gpuplast.materials.elastic import Anisotropic, Elastic, Orthotropic
    from gpuplast.materials.hill48 import Hill48
    from gpuplast.materials.hoek_brown import HoekBrown
    from gpuplast.materials.hyperelastic import Hyperelastic
    from gpuplast.materials.hyperelastic.forms import (
        ArrudaBoyce,
        MooneyRivlin,
        NeoHooke,
        Ogden,
        Polynomial,
        Yeoh,
    )
    from gpuplast.materials.mohr_coulomb import MohrCoulomb
    from gpuplast.materials.norton import Norton
    from gpuplast.materials.point.drive import PointHistory, drive_point
    from gpuplast.materials.point.tangent_check import tangent_error
    from gpuplast.materials.principal import from_principal, principal
    from gpuplast.materials.roots import find_root, solve_equations
    from gpuplast.materials.von_mises import VonMises
    from gpuplast.mesh import Mesh
    from gpuplast.mesh.builders.builder import mesh_from_arrays
    from gpuplast.mesh.builders.structured import box_mesh, l_shape_mesh
    from gpuplast.mesh.refine.uniform import refine_mesh
    from gpuplast.model.conditions import (
        BodyForce,
        Centrifugal,
        Force,
        Moment,
        NodalForces,
        Pressure,
        Support,
        Temperature,
        TotalForce,
        Traction,
    )
    from gpuplast.model.constraints import (
        Bolt,
        DistributingCoupling,
        Equation,
        KinematicCoupling,
        RigidBody,
        Spring,
        Tie,
    )
    from gpuplast.model.ground import Drain, Head, Initial, SeepageFace, Water
    from gpuplast.model.model import Element, Model
    from gpuplast.model.nodes import Reference
    from gpuplast.model.reports import Diagram, Line, Probe, Section
    from gpuplast.model.settings import Analysis, Output, Solver, Steps
    from gpuplast.model.stages import Stage
    from gpuplast.plot.field import plot_field, plot_mesh
    from gpuplast.result import Result, load_result
    from gpuplast.results.operators import Operators
    from gpuplast.results.points import IntegrationPoints
    from gpuplast.run import check, solve
    from gpuplast.simulation import Simulation
    from gpuplast.terms.bars.bar import Bar
    from gpuplast.terms.contact.contact import Contact
    from gpuplast.terms.foundation import Foundation
    from gpuplast.terms.interface import Interface

__all__ = [
    "Analysis", "Anisotropic", "ArrudaBoyce", "Bar", "BodyForce", "Bolt", "CamClay", "Centrifugal",
    "Contact", "ConvergenceError", "Diagram", "DistributingCoupling", "Drain", "DruckerPrager",
    "Elastic", "Element", "Equation", "Force", "Foundation", "GpuplastError", "Head", "Hill48",
    "HoekBrown", "Hyperelastic", "Initial", "InputError", "IntegrationPoints", "Interface",
    "KinematicCoupling", "Line", "Material", "Mesh", "Model", "MohrCoulomb", "Moment",
    "MooneyRivlin", "NeoHooke", "NodalForces", "Norton", "Ogden", "Operators", "Orthotropic",
    "Output", "PointHistory", "Polynomial", "Pressure", "Probe", "Reference", "ResourceError",
    "Response", "Result", "RigidBody", "Section", "SeepageFace", "Simulation", "Solver", "Spring",
    "Stage", "Step", "Steps", "Support", "Temperature", "Tie", "TotalForce", "Traction", "VonMises",
    "Water", "Yeoh", "__version__", "box_mesh", "check", "drive_point", "find_root",
    "from_principal", "l_shape_mesh", "load_result", "mesh_from_arrays", "parameter", "plot_field",
    "plot_mesh", "polygon_mesh", "principal", "read_case", "read_mesh", "refine_mesh", "solve",
    "solve_equations", "tangent_error", "terrain_mesh", "voigt",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"gpuplast.{module}"), name)
    raise AttributeError(f"module 'gpuplast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
