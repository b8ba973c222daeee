"""Files: the stored decomposition, and solutions for other programs."""
