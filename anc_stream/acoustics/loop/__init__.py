"""The world, the loop that joins it to a controller, and threads: the `cancel` stage."""
