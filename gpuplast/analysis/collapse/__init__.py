"""The searches for a limit load and for a safety factor."""
