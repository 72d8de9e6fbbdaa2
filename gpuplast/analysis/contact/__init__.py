"""What contact adds to Newton's method."""
