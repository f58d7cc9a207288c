"""What every job stands on: the settings, the set-up, the methods, the run and its result."""
