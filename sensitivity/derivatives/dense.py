"""Kernels for small dense matrices."""
