"""Exact derivatives, to the third, of a model laid out as a tape of small formulas. It knows no fish."""
