"""Finding the value of a parameter at which a measure reaches a target."""
