"""Ways to estimate the weights of a unit's data."""
