"""Learn noise levels and drifting parameters from data."""
