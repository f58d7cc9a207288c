"""The longer checks, each run by scripts/figures NAME."""
