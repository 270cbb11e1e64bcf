"""Read text files of numbers. Each reader accounts for every line that could be data."""
