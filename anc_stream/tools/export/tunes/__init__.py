"""Write tunes for chips and tools. Each format is a template."""
