"""`run` carries out a recipe, and averages its variants' trials."""
