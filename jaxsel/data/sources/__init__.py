"""Which files there are, and whose trials they hold."""
