"""A problem on one mesh at one order, and its two solutions as plain coefficients."""
