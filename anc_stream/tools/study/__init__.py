"""Many runs on one engine: inputs × plants × controllers × settings × trials."""
