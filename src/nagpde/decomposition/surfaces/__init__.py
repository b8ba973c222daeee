"""Triangulated pieces of a surface."""
