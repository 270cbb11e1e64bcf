"""Run a sound card. Nothing else imports its library."""
