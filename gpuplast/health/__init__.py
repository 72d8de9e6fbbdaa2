"""What `gpuplast doctor` and the first run on a card check."""
