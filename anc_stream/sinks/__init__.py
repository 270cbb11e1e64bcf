"""Where results go: audio files, HDF5 diagnostics and the summary."""
