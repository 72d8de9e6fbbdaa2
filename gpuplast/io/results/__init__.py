"""The folder of a run: its history, its fields and its summary."""
