"""The first checkpoints of format 3, whose materials and water held for the whole run."""

from gpuplast.io.checkpoints.digests import Digests
from gpuplast.io.checkpoints.fingerprint import (
    MATERIALS,
    WATER_CONDITIONS,
    Entry,
    Fingerprint,
)
from gpuplast.model.model import Model


def goes_by_stages(stored: Fingerprint) -> bool:
    """Whether a stored fingerprint has the materials and the water stage by stage."""
    return MATERIALS in stored


def with_lasting_ground(present: Fingerprint, model: Model) -> Fingerprint:
    """The `present` fingerprint of a model, with one digest for its materials and one for water."""
    digests = Digests(model.mesh)
    lasting = {
        key: entries for key, entries in present.items() if key not in (MATERIALS, WATER_CONDITIONS)
    }
    if present[MATERIALS]:  # a deck's are among its keywords
        lasting["material"] = [Entry(digests.of(model.materials))]
    if model.water:
        lasting["water"] = [Entry(digests.of(model.water))]
    return lasting
