"""The posterior of the built-in model: a normal approximation to it, and samples from it."""
