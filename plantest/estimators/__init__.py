"""Filters and observers, one algorithm to a file. No input or output, and no Ray."""
