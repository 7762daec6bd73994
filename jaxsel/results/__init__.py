"""The results folder, which is written and read only here."""
