"""Read binary files of named arrays, a module per format."""
