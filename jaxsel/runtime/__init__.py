"""Devices, padded shapes, batches of runs and the compilation cache."""
