"""Compile for GPUs that are not there, and inspect the programs."""
