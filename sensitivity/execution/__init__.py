"""Running fits in parallel and keeping their results. It knows a model only by the protocol."""
