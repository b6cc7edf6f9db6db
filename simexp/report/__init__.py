"""Showing a summary: in the terminal, as tables, as plots and as a page."""
