"""The back end to C writes the front end's tree as code that a firmware engineer can review."""
