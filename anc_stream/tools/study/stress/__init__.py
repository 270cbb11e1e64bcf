"""`stress` finds how loud a controller gets when things go wrong."""
