"""Watch over the parameters that a running filter tracks."""
