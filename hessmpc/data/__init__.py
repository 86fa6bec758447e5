"""Users' files in, a profile out: the readers, and all that joins their series."""
