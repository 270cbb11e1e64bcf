"""The `cancel` stage is made of the world, the loop that joins it to a controller, and threads."""
