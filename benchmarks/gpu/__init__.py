"""What a GPU run would do and wait for, measured with no GPU."""
