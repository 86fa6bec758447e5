"""The search for the sizes that pay best."""
