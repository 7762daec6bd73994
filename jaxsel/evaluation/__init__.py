"""Checked inputs, scaling, splits and nested scoring."""
