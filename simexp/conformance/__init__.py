"""The conformance kit: checks that any plugin should pass."""
