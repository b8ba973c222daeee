"""Shapes in real projective space, and the Riemann surfaces of complex curves."""
