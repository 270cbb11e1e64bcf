"""`live` controls a real noise on a sound card."""
