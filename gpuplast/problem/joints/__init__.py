"""The model with its mesh cut open, at the sections of bolts and along interfaces."""
