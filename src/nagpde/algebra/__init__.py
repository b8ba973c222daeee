"""Polynomials: exact, modulo primes, and in floating point."""
