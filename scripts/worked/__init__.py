"""The published examples that scripts/figures examples reruns, one source to a file."""
