"""Fixed filters for many plants: the cost, the search, the margins and the rounding."""
