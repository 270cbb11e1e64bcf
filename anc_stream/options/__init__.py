"""Options are declared and checked by these means. Each folder has its own in `settings.py`."""
