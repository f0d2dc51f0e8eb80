"""Reports: one description of each, and a writer for every format."""
