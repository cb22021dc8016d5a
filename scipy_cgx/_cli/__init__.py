"""The command line: `list`, `compare` and `reproduce`."""
