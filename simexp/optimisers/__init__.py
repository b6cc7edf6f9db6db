"""Searches over free parameters, and the standard errors of what they find."""
