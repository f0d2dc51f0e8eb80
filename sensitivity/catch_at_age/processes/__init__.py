"""A catch-at-age unit's settings and data: their schema, reading, checks and defaults."""
