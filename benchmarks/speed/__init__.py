"""Time and memory, beside peers on all cores."""
