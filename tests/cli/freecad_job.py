"""Run under freecadcmd: two of FreeCAD's examples, through both of its solver objects."""

import json
import os
from importlib import import_module

import FreeCAD
import ObjectsFem
from femsolver.calculix.calculixtools import CalculiXTools
from femtools.ccxtools import FemToolsCcx
from vtkmodules.util.numpy_support import vtk_to_numpy

EXAMPLES = {"elastic": "ccx_cantilever_faceload", "plastic": "material_nl_platewithhole"}


def solved(example, is_new, folder):
    """The largest displacement in the results that FreeCAD loads."""
    document = import_module(f"femexamples.{example}").setup(solvertype="ccxtools")
    analysis, solver = document.Analysis, document.CalculiXCcxTools
    os.makedirs(folder)
    if is_new:
        document.removeObject(solver.Name)
        solver = analysis.addObject(ObjectsFem.makeSolverCalculiX(document))[0]
        solver.WorkingDirectory = folder
    solver.GeometricalNonlinearity = False
    solver.MaterialNonlinearity = True
    if is_new:
        tools = CalculiXTools(solver)
        tools.run(blocking=True)
        data = next(each for each in solver.Results if hasattr(each, "Data")).Data
        grid = data.GetBlock(data.GetNumberOfBlocks() - 1) if hasattr(data, "GetBlock") else data
        lengths = (vtk_to_numpy(grid.GetPointData().GetArray("Displacement")) ** 2).sum(axis=1)
        return float(lengths.max() ** 0.5)
    tools = FemToolsCcx(analysis, solver)
    tools.setup_working_dir(folder)
    tools.run()
    results = [each for each in analysis.Group if each.isDerivedFrom("Fem::FemResultObject")]
    return max(results[-1].DisplacementLengths)


preferences = FreeCAD.ParamGet("User parameter:BaseApp/Preferences/Mod/Fem/Ccx")
preferences.SetString("ccxBinaryPath", os.environ["SOLVER"])
found = {
    f"{name} {is_new}": solved(example, is_new, os.path.abspath(f"{name}-{is_new}"))
    for name, example in EXAMPLES.items()
    for is_new in (False, True)
}
with open("found.json", "w") as file:
    json.dump(found, file)
