"""Check and time a real card, beside the CPU of the same machine."""
