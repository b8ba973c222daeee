"""Other ways to solve the benchmark problems. Each module imports its own packages."""
