"""One fit of a unit as it stands."""
