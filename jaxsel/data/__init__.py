"""From recordings to a feature store. Nothing here imports JAX."""
