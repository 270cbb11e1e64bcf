"""Signal processing on plain arrays, for controllers, identification and analysis alike."""
