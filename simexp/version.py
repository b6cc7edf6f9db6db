"""The version, where any module may import it."""

__version__ = "0.3.0"
