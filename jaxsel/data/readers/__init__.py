"""Readers of users' files. Each gives a `Recording` or a `Table`."""
