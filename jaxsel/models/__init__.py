"""A fitted model: its file, predicting with it, and calibrating it."""
