"""Readers of users' files."""

from jaxsel.data.readers.continuous import read_recording

__all__ = ["read_recording"]
