"""Whole jobs, from a plant and its data to a result."""
