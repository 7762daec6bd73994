"""What is done to trials before a classifier sees them: scaling, alignment and projection."""
