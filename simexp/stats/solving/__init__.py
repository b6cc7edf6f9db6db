"""Finding where a noisy curve crosses a target, as for a sample size."""
