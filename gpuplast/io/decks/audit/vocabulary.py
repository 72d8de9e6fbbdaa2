"""What a deck may say, and why each thing that is not read cannot change the answer.

Being listed in `PARAMETERS` only gets a parameter spelt out. Unless a reader then looks it up, or
`UNREAD_PARAMETERS` has a reason for it, the deck is refused.
"""

PARAMETERS = {
    "SOLIDSECTION": "ELSET MATERIAL ORIENTATION CONTROLS",
    "SECTIONCONTROLS": "NAME HOURGLASS DISTORTIONCONTROL LENGTHRATIO KINEMATICSPLIT "
    "SECONDORDERACCURACY WEIGHTFACTOR ELEMENTDELETION MAXDEGRADATION VISCOSITY DRILLSTIFFNESS "
    "LINEARKINEMATICCONVERSION IMPROVEDDTMETHOD RAMPINITIALSTRESS ELEMENTCONVERSION "
    "CONVERSIONCRITERION KERNEL HTINTEGRATION",
    "MATERIAL": "NAME",
    "ELASTIC": "TYPE MODULI DEPENDENCIES",
    "HYPERELASTIC": "POLYNOMIAL REDUCEDPOLYNOMIAL OGDEN NEOHOOKE MOONEY-RIVLIN YEOH ARRUDA-BOYCE N "
    "MODULI",
    "PLASTIC": "HARDENING DEPENDENCIES",
    "CYCLICHARDENING": "",
    "CREEP": "LAW DEPENDENCIES",
    "DENSITY": "DEPENDENCIES",
    "AMPLITUDE": "NAME TIME DEFINITION SHIFTX SHIFTY VALUE SMOOTH",
    "TIMEPOINTS": "NAME TIME GENERATE",
    "STEP": "NAME NLGEOM AMPLITUDE INC INCF EXTRAPOLATION UNSYMM",
    "STATIC": "DIRECT SOLVER RIKS",
    "VISCO": "CETOL DIRECT SOLVER",
    "NOANALYSIS": "",
    "MODELCHANGE": "TYPE ADD REMOVE",
    "ENDSTEP": "",
    "BOUNDARY": "OP AMPLITUDE TYPE FIXED",
    "CLOAD": "OP AMPLITUDE FOLLOWER",
    "DLOAD": "OP AMPLITUDE FOLLOWER CONSTANTRESULTANT",
    "DSLOAD": "OP AMPLITUDE FOLLOWER CONSTANTRESULTANT",
    "INITIALCONDITIONS": "TYPE",
    "TEMPERATURE": "OP AMPLITUDE",
    "EXPANSION": "TYPE ZERO DEPENDENCIES",
    "ORIENTATION": "NAME SYSTEM DEFINITION",
    "TRANSFORM": "NSET TYPE",
    "EQUATION": "",
    "TIE": "NAME POSITIONTOLERANCE ADJUST TYPE NOROTATION NOTHICKNESS CYCLICSYMMETRY",
    "CYCLICSYMMETRYMODEL": "N NGRAPH TIE ELSET CHECK",
    "RIGIDBODY": "NSET ELSET PINNSET TIENSET REFNODE ROTNODE POSITION ISOTHERMAL",
    "COUPLING": "CONSTRAINTNAME REFNODE SURFACE ORIENTATION",
    "KINEMATIC": "",
    "DISTRIBUTING": "WEIGHTINGMETHOD COUPLING ROTATIONALCOUPLING",
    "DISTRIBUTINGCOUPLING": "ELSET",
    "PRE-TENSIONSECTION": "NODE SURFACE",
    "CONTACTPAIR": "INTERACTION TYPE SMALLSLIDING ADJUST NOTHICKNESS TRACKING HCRIT SMOOTH "
    "SUPPLEMENTARYCONSTRAINTS SLIDINGTRANSITION MIDFACENODES",
    "SURFACEINTERACTION": "NAME",
    "SURFACEBEHAVIOR": "PRESSURE-OVERCLOSURE PENALTY AUGMENTEDLAGRANGE DIRECT",
    "FRICTION": "SLIPTOLERANCE LAGRANGE DEPENDENCIES",
    "CLEARANCE": "MASTER SLAVE VALUE",
    "CONTACTINTERFERENCE": "SHRINK",
    "CHANGEFRICTION": "INTERACTION RESET",
    "CHANGESURFACEBEHAVIOR": "INTERACTION",
    "SPRING": "ELSET ORIENTATION DEPENDENCIES",
    "RESTART": "WRITE FREQUENCY OVERLAY NUMBERINTERVAL TIMEMARKS",
}
"""The keywords that are read, beside those of the mesh, and their parameters."""

ONLY_VALUES = {
    ("AMPLITUDE", "DEFINITION"): "TABULAR",
    ("AMPLITUDE", "VALUE"): "RELATIVE",
    ("BOUNDARY", "TYPE"): "DISPLACEMENT",
    ("RIGIDBODY", "POSITION"): "INPUT",
    **{(name, "DEPENDENCIES"): "0" for name in PARAMETERS if "DEPENDENCIES" in PARAMETERS[name]},
    ("INITIALCONDITIONS", "TYPE"): "TEMPERATURE",
    ("DISTRIBUTING", "WEIGHTINGMETHOD"): "UNIFORM",
    ("DISTRIBUTING", "COUPLING"): "CONTINUUM",
}
"""Parameters of which the readers know one value. Any other is refused."""

MATERIAL_BEHAVIOURS = (
    "ELASTIC", "PLASTIC", "CYCLICHARDENING", "DENSITY", "EXPANSION", "CONDUCTIVITY", "SPECIFICHEAT",
    "DAMPING", "HYPERELASTIC", "HYPERFOAM", "HYPOELASTIC", "VISCOELASTIC", "MULLINSEFFECT",
    "UNIAXIALTESTDATA", "BIAXIALTESTDATA", "PLANARTESTDATA", "VOLUMETRICTESTDATA", "SHEARTESTDATA",
    "CREEP", "VISCOUS", "POTENTIAL", "RATEDEPENDENT", "DEFORMATIONPLASTICITY", "DRUCKERPRAGER",
    "DRUCKERPRAGERHARDENING", "MOHRCOULOMB", "MOHRCOULOMBHARDENING", "CONCRETEDAMAGEDPLASTICITY",
    "CONCRETECOMPRESSIONHARDENING", "CONCRETETENSIONSTIFFENING", "CONCRETECOMPRESSIONDAMAGE",
    "CONCRETETENSIONDAMAGE", "DAMAGEINITIATION", "DAMAGEEVOLUTION", "DAMAGESTABILIZATION",
    "FAILSTRESS", "FAILSTRAIN", "USERMATERIAL", "DEPVAR", "LATENTHEAT", "INELASTICHEATFRACTION",
    "ELECTRICALCONDUCTIVITY", "MAGNETICPERMEABILITY", "PERMEABILITY", "FLUIDCONSTANTS",
    "SPECIFICGASCONSTANT",
)  # fmt: skip
"""Keywords that belong to the *MATERIAL before them, and so matter only if a section has that."""

INTERACTION_PROPERTIES = (
    "SURFACEBEHAVIOR", "FRICTION", "GAPCONDUCTANCE", "GAPHEATGENERATION", "GAPRADIATION",
    "CONTACTDAMPING", "COHESIVEBEHAVIOR",
)  # fmt: skip
"""The keywords of the *SURFACE INTERACTION before them, which matters only if a pair has it."""

_LABEL = "it is a label"
_OUTPUT = "it chooses what is written"
_SOLVER = "it steers the iterations of another solver"
_CONTACT = "it tunes the contact of another solver"
_HEAT = "it matters only to heat transfer, which is refused"
_EXPLICIT = "it matters only to explicit dynamics, which is refused"
_SHELLS = "it matters only to shells and beams, which are refused"
_TURNING = "it matters only under NLGEOM, where a load that would turn is refused"
_NO_INCREMENTS = "a linear deck takes no increments"
_FIRST_CARD = "one card of a step decides for all of its kind, and nothing precedes the first step"

UNREAD_KEYWORDS = {
    "HEADING": _LABEL,
    **dict.fromkeys(
        (
            "PREPRINT", "OUTPUT", "NODEOUTPUT", "ELEMENTOUTPUT", "ENERGYOUTPUT", "CONTACTOUTPUT",
            "NODEFILE", "ELFILE", "CONTACTFILE", "NODEPRINT", "ELPRINT", "CONTACTPRINT",
            "SECTIONPRINT", "PRINT", "MONITOR",
        ),
        _OUTPUT,
    ),
    "CONTROLS": _SOLVER,
    "CONTACTCONTROLS": _CONTACT,
    **dict.fromkeys(("CONDUCTIVITY", "SPECIFICHEAT", "GAPCONDUCTANCE", "GAPHEATGENERATION"), _HEAT),
    "PHYSICALCONSTANTS": "they matter only to radiation, fluids and NEWTON loads, all refused",
    "DAMPING": "a static step has no velocities",
}  # fmt: skip
"""Keywords that may have any parameters and data."""

_UNREAD_PARAMETERS = (
    ("ASSEMBLY STEP TIE", "NAME", _LABEL),
    ("COUPLING", "CONSTRAINTNAME", _LABEL),
    ("NSET ELSET SURFACE", "INTERNAL", "it hides the set from Abaqus/CAE's lists"),
    ("NSET", "FREQUENCY", "CalculiX's own examples have it, and it means nothing there"),
    ("ELSET", "UNSORTED", "no keyword that is read pairs elements by their order"),
    ("SURFACE", "TRIM MAXRATIO", _CONTACT),
    ("SURFACE", "PROPERTY", "it names a *SURFACE PROPERTY, which is refused"),
    (
        "CONTACTPAIR",
        "TRACKING HCRIT SMOOTH SUPPLEMENTARYCONSTRAINTS SLIDINGTRANSITION MIDFACENODES",
        _CONTACT,
    ),
    ("CONTACTPAIR", "NOTHICKNESS", _SHELLS),
    ("SURFACEBEHAVIOR", "PENALTY AUGMENTEDLAGRANGE DIRECT", _CONTACT),
    ("SURFACE", "NOOFFSET NOTHICK SCALETHICK", _SHELLS),
    ("SURFACE", "FILLETRADIUS", "it rounds analytical surfaces, which stay empty"),
    ("SURFACE", "REGIONTYPE", "it matters only to adaptive meshing, which is refused"),
    ("SURFACE", "DEFINITION", "it matters only to surfaces by field or cut, which stay empty"),
    (
        "SECTIONCONTROLS",
        "KINEMATICSPLIT SECONDORDERACCURACY WEIGHTFACTOR IMPROVEDDTMETHOD RAMPINITIALSTRESS "
        "ELEMENTCONVERSION CONVERSIONCRITERION KERNEL DISTORTIONCONTROL LENGTHRATIO "
        "LINEARKINEMATICCONVERSION",
        _EXPLICIT,
    ),
    ("SECTIONCONTROLS", "ELEMENTDELETION MAXDEGRADATION VISCOSITY", "damage is refused"),
    ("SECTIONCONTROLS", "DRILLSTIFFNESS", _SHELLS),
    ("SECTIONCONTROLS", "HTINTEGRATION", _HEAT),
    ("EXPANSION", "ZERO", "it cancels where the expansion does not depend on temperature"),
    ("ELASTIC HYPERELASTIC", "MODULI", "it matters only to viscoelasticity, which is refused"),
    ("AMPLITUDE", "SMOOTH", "it rounds only the rates of a table, and a static step has none"),
    ("DISTRIBUTING", "ROTATIONALCOUPLING", _SHELLS),
    ("RIGIDBODY", "ISOTHERMAL", _HEAT),
    ("STEP", "EXTRAPOLATION UNSYMM", _SOLVER),
    ("STEP", "INCF", "it counts the increments of a fluid"),
    ("STEP", "INC", _NO_INCREMENTS),
    ("STATIC VISCO", "DIRECT", f"{_NO_INCREMENTS}, and NO STOP would only accept unconverged ones"),
    ("STATIC VISCO", "SOLVER", _SOLVER),
    ("BOUNDARY CLOAD DLOAD DSLOAD TEMPERATURE", "OP", _FIRST_CARD),
    ("CLOAD DLOAD DSLOAD", "FOLLOWER", _TURNING),
    ("DLOAD DSLOAD", "CONSTANTRESULTANT", _TURNING),
    ("TIE", "NOROTATION NOTHICKNESS", _SHELLS),
    ("CYCLICSYMMETRYMODEL", "ELSET", _OUTPUT),
    ("CYCLICSYMMETRYMODEL", "CHECK", "N is always held against the mesh"),
    ("RESTART", "WRITE FREQUENCY OVERLAY NUMBERINTERVAL TIMEMARKS", _OUTPUT),
)
UNREAD_PARAMETERS = {
    (keyword, parameter): reason
    for keywords, parameters, reason in _UNREAD_PARAMETERS
    for keyword in keywords.split()
    for parameter in parameters.split()
}
"""Parameters that a reader may leave unread, by keyword and name."""

_EVERY_FIELD = range(1 << 30)
UNREAD_FIELDS = {
    "STEP": (_EVERY_FIELD, "they describe the step in words"),
    "ENDSTEP": (_EVERY_FIELD, "they stand outside of every step"),
    "STATIC": ((4,), "without RIKS, it is the first increment of a fluid"),
    "SURFACE": ((1,), "it is a node's area, and only faces take loads and contact"),
    "SURFACEINTERACTION": ((0,), "it is the thickness of bare nodes, and only faces take contact"),
    "SURFACEBEHAVIOR": ((2,), "it is the reach or the factor of another solver's penalty"),
    "SECTIONCONTROLS": (range(1, 8), "they scale the controls of shells, and viscosities"),
    "TEMPERATURE": ((2, 3), "they are the gradients across a shell or a beam"),
    "INITIALCONDITIONS": ((2, 3), "they are the gradients across a shell or a beam"),
    "SPRING": ((1, 2), "they are the frequency and temperature of a spring's only stiffness"),
}
"""The places in a data line, from 0, that a reader may leave unread."""
