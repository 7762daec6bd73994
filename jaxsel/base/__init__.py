"""Checks, safe writing and other small tools that every package uses."""
