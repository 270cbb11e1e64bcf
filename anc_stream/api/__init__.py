"""The public functions and their results. Each command is a thin caller of one of these."""
