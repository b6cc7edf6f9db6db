"""Calling a method or a model, whether it was written for one replicate or for a block."""
