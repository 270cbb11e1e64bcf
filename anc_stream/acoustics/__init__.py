"""The plant, its files, the paths stage and path identification."""
