"""Monte Carlo integration, and its error bars."""
