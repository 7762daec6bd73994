"""Defaults that the command line needs before it has imported JAX."""

DEFAULT_MEMORY_MB = 256
DEFAULT_SUBJECT_FOLDS = 5
