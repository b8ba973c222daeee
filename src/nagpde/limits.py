"""Sizes past which nagpde refuses. docs/limits.md lists them."""

MAX_DEGREE = 60
MAX_VARIABLES = 24
MAX_PARTS = 500  # smooth ones, of a union or of one max, min or abs
MAX_TERMS = 200_000
MAX_PATHS = 20_000
MAX_ALGEBRA_SECONDS = 45  # of processor time, in one decomposition
MAX_BOXES = 6_000_000  # of the subdivision of a level set
MAX_NESTING = 100
MAX_TEXT_BYTES = 2_000_000
MAX_FILE_BYTES = 1_000_000_000
MAX_POINTS = 5_000_000
MAX_MESH_VERTICES = 400_000
MAX_EIGENVALUES = 2000
MAX_FRAMES = 2000
MAX_MEMBERS, MAX_JOBS = 100_000, 1024  # of a family
ORDERS = (2, 4, 6, 8, 10)
