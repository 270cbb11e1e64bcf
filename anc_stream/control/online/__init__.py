"""Learn the secondary path while running, and hand the controller ŝ and its uncertainty."""
