"""Evaluating pieces of work, under the same conditions in every process."""
