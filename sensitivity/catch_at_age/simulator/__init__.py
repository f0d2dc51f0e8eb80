"""The kinds of unit, and finding them on disk."""
