"""Formulas and kernels as machine code: compiled once per install, and loaded without the compiler."""
