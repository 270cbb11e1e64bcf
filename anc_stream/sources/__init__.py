"""Where the reference signal comes from: files, pipes, arrays and synthetic noise."""
