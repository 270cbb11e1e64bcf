"""Step rules, a module each. ``control.registry`` gives them their names."""
