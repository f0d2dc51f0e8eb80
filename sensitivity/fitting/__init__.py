"""A bounded, phased quasi-Newton search, and the convergence checks. It knows nothing of fish."""
