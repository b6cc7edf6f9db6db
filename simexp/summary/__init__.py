"""Performance measures, each with its Monte Carlo error and a word on when not to trust it."""
