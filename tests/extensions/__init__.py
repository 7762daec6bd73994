"""Parts that the package does not have, each in one module."""
