"""What a person sees of a running site and may set: its page, and the override."""
