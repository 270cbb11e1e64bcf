"""Text files of numbers, a module per format. Each accounts for every line that could be data."""
