"""The speed benchmark, run by scripts/benchmark."""
