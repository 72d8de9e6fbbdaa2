"""What the user wrote, and resolving it on the host, where every mistake in it shows."""
