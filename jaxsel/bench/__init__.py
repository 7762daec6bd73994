"""What `jaxsel bench` measures and checks."""
