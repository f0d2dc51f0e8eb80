"""The catch-at-age model: a unit turned into inputs of the compiled graph, fitted and projected."""
