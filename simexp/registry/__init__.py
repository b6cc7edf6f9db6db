"""Finding plugins by name, building them from written values, and saying what they are."""
