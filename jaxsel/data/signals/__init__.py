"""Signals on their way to trials: filters, references and epochs."""
