"""The keywords and parameters that shape a mesh. Any may be cut short if it stays unambiguous."""

from collections.abc import Sequence

PARAMETERS = {
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "ELSET INPUT TYPE",
    "NSET": "ELSET GENERATE INSTANCE INTERNAL NSET UNSORTED FREQUENCY",  # the last means nothing
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    # Those from TRIM on concern only contact and analytical surfaces.
    "SURFACE": "COMBINE CROP INTERNAL NAME TYPE TRIM PROPERTY FILLETRADIUS MAXRATIO NOOFFSET "
    "NOTHICK SCALETHICK REGIONTYPE DEFINITION",
    "SYSTEM": "",
    "INCLUDE": "INPUT",
    "PART": "NAME",
    "ASSEMBLY": "NAME",
    "INSTANCE": "NAME PART",
    "ENDPART": "",
    "ENDASSEMBLY": "",
    "ENDINSTANCE": "",
}
"""Of the keywords that are read."""

GENERATORS = (
    "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT",
    "PARAMETERSHAPEVARIATION", "SYMMETRICMODELGENERATION",
)  # fmt: skip
"""They make or move nodes and elements, and are refused."""

HARMLESS = (
    "HEADING", "PREPRINT", "RESTART", "OUTPUT", "NODEOUTPUT", "ELEMENTOUTPUT", "NODEPRINT",
    "ELPRINT", "NODEFILE", "ELFILE", "ENDSTEP",
)  # fmt: skip

_OTHERS = ("MATERIAL", "STEP", "ELASTIC", "PARAMETER", "SURFACEINTERACTION", "SURFACEBEHAVIOR")
KEYWORDS = (*PARAMETERS, *GENERATORS, *HARMLESS, *_OTHERS)


def completions(word: str, known: Sequence[str]) -> list[str]:
    """What it may stand for. A word that only extends another of those is not meant."""
    if word in known:
        return [word]
    longer = [each for each in known if each.startswith(word)] if word else []
    return [
        each
        for each in longer
        if not any(each != other and each.startswith(other) for other in longer)
    ]
