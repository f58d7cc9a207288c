"""The published examples that scripts/worked_examples.py reruns, one source to a file."""
