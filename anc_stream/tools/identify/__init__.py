"""Estimate paths from what was played and recorded, and check that the estimate can be trusted."""
