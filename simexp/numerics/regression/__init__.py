"""Regressions of every replicate in a block at once.

Arrays have the replicates first and the rows last. Z is the standardised design, and no
replicate's result depends on another's.
"""
