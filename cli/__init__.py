"""The command line calls the public functions. Heavy imports wait until a command runs."""
