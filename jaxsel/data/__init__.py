"""Turn recordings into a feature store. Nothing here imports JAX."""
