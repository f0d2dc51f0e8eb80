"""Ways to estimate the weights of a unit's data, a module each."""
