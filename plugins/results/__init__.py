"""Reading what other libraries return. None of them is imported."""
