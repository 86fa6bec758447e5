"""A plant's devices: their keys and their physics."""
