"""How options are declared and checked. Each folder has its own in `settings.py`."""
