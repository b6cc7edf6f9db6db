"""The version, where any module may import it."""

__version__ = "0.2.0"
