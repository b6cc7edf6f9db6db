"""Inference by simulating from a model, or by resampling."""
