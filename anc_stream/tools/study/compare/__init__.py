"""`compare` ranks algorithms or settings on one noise."""
