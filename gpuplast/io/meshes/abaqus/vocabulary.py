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
"""The parameters of each keyword that is read."""

GENERATORS = (
    "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT",
    "PARAMETERSHAPEVARIATION", "SYMMETRICMODELGENERATION",
)  # fmt: skip
"""Keywords that make or move nodes and elements. They are refused."""

HARMLESS = (
    "HEADING", "PREPRINT", "RESTART", "OUTPUT", "NODEOUTPUT", "ELEMENTOUTPUT", "NODEPRINT",
    "ELPRINT", "NODEFILE", "ELFILE", "ENDSTEP",
)  # fmt: skip

_OTHERS = ("MATERIAL", "STEP", "ELASTIC", "PARAMETER", "SURFACEINTERACTION", "SURFACEBEHAVIOR")
KEYWORDS = (*PARAMETERS, *GENERATORS, *HARMLESS, *_OTHERS)

_OF_SEVERAL_WORDS = (
    "SOLID SECTION", "SECTION CONTROLS", "CYCLIC HARDENING", "TIME POINTS", "NO ANALYSIS",
    "INITIAL CONDITIONS", "RIGID BODY", "DISTRIBUTING COUPLING", "END STEP", "END PART",
    "END INSTANCE", "END ASSEMBLY", "NODE PRINT", "EL PRINT", "NODE FILE", "EL FILE", "NODE OUTPUT",
    "ELEMENT OUTPUT", "SECTION PRINT", "CONTACT PAIR", "MODEL CHANGE", "HEAT TRANSFER", "REF NODE",
    "ROT NODE", "PIN NSET", "TIE NSET", "POSITION TOLERANCE", "WEIGHTING METHOD", "STEP TIME",
    "TOTAL TIME", "ENGINEERING CONSTANTS", "SURFACE TO SURFACE", "NODE TO SURFACE",
    "RELAX STIFFNESS", "STRAIN FREE", "CYCLIC SYMMETRY MODEL", "CYCLIC SYMMETRY",
    "SURFACE INTERACTION", "SURFACE BEHAVIOR", "CHANGE FRICTION", "CHANGE SURFACE BEHAVIOR",
    "CONTACT INTERFERENCE", "CONTACT PRINT", "SMALL SLIDING", "SLIP TOLERANCE",
    "PRE-TENSION SECTION",
)  # fmt: skip
_SPELLINGS = {words.replace(" ", ""): words for words in _OF_SEVERAL_WORDS}


def spelt(word: str) -> str:
    """A keyword, a parameter or a value with the spaces that the manuals give it."""
    return _SPELLINGS.get(word, word)


def completions(word: str, known: Sequence[str]) -> list[str]:
    """The `known` words that `word` may abbreviate, but none that only extends another of them."""
    if word in known:
        return [word]
    longer = [name for name in known if name.startswith(word)] if word else []
    return [
        name
        for name in longer
        if not any(name != other and name.startswith(other) for other in longer)
    ]
