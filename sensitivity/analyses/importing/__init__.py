"""Units made from other tools' files."""
