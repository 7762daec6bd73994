"""Held-out accuracy, beside other ways to select."""
