"""A study is many runs on one engine: inputs × plants × controllers × settings × trials."""
