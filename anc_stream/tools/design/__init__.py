"""`design` finds fixed filters for many plants, with their margins and their rounding."""
