"""Regressions, fitted to all the replicates of a block at once."""
