"""Open audio files and pipes as recordings that are read a piece at a time."""
