"""Elliptic PDEs on real closed algebraic curves and surfaces."""
