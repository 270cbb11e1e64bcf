"""Run tunes, which are fixed filters, as a chip runs them."""
