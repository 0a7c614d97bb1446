"""Finding the two solutions. No guarantee depends on how well that is done."""
