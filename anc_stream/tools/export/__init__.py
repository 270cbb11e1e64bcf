"""Export writes results for other machines: a controller as C, or a tune for a chip."""
