"""Branches and sheets at a singular point."""
