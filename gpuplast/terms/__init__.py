"""All that adds to the internal force, and the body that sums it. `base.py` has the protocol."""
