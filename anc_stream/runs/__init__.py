"""Settings and recipes, and the runs that they describe: one, many trials, or a comparison."""
