"""Find the files of a study, and tell whose trials they hold."""
