"""Driving a study through every stage, and what the Python API hands back."""
