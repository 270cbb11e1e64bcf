"""Process signals as plain arrays, for controllers, identification and analysis alike."""
