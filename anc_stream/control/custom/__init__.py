"""Load the code of users' own algorithms. `custom_rule` and `custom_class` run it."""
