"""From files, overrides and keyword arguments to a checked study."""
