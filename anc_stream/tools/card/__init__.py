"""The sound card. Nothing else imports its library."""
