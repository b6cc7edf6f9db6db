"""The built-in checkers."""
