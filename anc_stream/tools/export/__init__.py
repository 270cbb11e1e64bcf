"""Results for other machines: a controller as C."""
