"""Built-in plants, loading plants from files, the paths stage and identification."""
