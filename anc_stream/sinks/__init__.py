"""Results go to these sinks: audio files, HDF5 diagnostics, the summary and the page."""
