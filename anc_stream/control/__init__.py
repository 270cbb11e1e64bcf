"""The controller: one loop, composed from a step rule, a robust weight and options."""
