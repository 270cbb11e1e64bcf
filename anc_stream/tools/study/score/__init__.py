"""The scorecard: algorithms against the best fixed filter, on many plants and noises."""
