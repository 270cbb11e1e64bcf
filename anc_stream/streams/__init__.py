"""The stages hand on streams, their plant, the controllers' trace and the record of a run."""
