"""The built-in catch-at-age model: its settings, checks, objective, projection, simulator and importers."""
