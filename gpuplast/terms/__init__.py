"""All that adds to the internal force: the solid and springs. `base.py` has their protocol."""
