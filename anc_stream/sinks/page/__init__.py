"""A run's page is made of its facts, its player and its plots."""
