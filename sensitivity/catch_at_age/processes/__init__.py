"""A file for each biological or observation process: its parameters, their starts, and its terms."""
