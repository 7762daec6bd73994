"""The solvers that the classifiers share."""
