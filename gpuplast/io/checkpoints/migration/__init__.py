"""All that is known of older checkpoints. Releases 6c7dba1 and 0805fae wrote format 1."""
