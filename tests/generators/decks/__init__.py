"""Random decks, run through ccx and gpuplast-ccx. See `__main__.py`."""
