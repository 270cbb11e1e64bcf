"""The reference signal comes from these sources: files, pipes, arrays and synthetic noise."""
