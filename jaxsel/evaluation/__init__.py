"""Outer folds: scoring a selection on trials that it never saw."""
