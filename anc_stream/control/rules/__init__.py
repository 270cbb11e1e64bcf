"""Each step rule is a module here. `control.registry` gives them their names."""
