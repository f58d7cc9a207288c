"""Files and frames turned into timed readings, and results back into files."""
