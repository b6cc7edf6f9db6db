"""The arithmetic language of configs, and the variables that are defined in it."""
