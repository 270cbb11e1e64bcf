"""`score` sets algorithms against the best fixed filter, on many plants and noises."""
