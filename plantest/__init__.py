"""Plant-wide state estimation."""
