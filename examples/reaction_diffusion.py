"""Turing spots on the horn torus, whose hole has closed to a singular point. Takes a file name."""

import sys

import nagpde

u, v = nagpde.evolve(
    "(x^2 + y^2 + z^2)^2 = 4(x^2 + y^2)",
    unknowns="u,v",
    f=["0.1 - u + u^2 v", "0.9 - u^2 v"],  # Schnakenberg's reactions
    a=[0.008, 0.2],
    c=0,
    initial=["1 + sin(5x + y) cos(5y - z) cos(5z + x) / 4", "0.9"],
    until=30,
    n=30_000,
    order=6,
)
u.save(sys.argv[1] if len(sys.argv) > 1 else "turing.png", view=(-62, 50))
