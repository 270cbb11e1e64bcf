"""Write a controller as firmware, with its interface, its self-test and its cost."""
