"""Cells, their random streams and truths, and the schedule of work."""
