"""Result rows, in memory and in the run folder."""
