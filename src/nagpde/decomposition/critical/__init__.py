"""Components of the zero set, and the critical points that every real part has."""
