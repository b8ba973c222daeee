"""Smooth shapes with no elimination: level sets of any formulas, up to their boundaries and corners."""
