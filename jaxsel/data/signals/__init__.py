"""Turn recordings into trials: references, filters and epochs."""
