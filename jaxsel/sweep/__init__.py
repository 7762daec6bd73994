"""A study's runs: their schedule, their batches and their workers."""
