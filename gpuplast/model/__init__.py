"""What the user wrote: the classes whose fields are the keys of a case file."""
