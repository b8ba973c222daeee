"""Edges of a real curve, joined into pieces."""
