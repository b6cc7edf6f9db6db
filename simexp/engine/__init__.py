"""Computing the rows of a study."""
