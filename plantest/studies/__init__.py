"""Studies: a grid of runs as Ray tasks, with a table and a report."""
