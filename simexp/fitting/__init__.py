"""Fitting inside a method: refits to resamples and simulations, and what a fit aims at."""
