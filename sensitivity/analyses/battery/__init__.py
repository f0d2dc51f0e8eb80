"""The battery of changes, the search for other minima, and the verdict."""
