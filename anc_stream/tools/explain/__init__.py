"""`explain` finds what limits the reduction."""
