"""Genomes, objectives and the one compiled loop."""
