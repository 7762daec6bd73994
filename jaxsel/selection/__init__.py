"""Selection across a cohort, and calibrating its model to a new person."""
