"""The DC link over milliseconds: averaged converters and their loops. No plan depends on it."""
