"""The unit library."""
