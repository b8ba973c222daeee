"""Solve forms as a request asks, with one for each piece."""
