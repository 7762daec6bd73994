"""Electrode selection without labels, by Datta, Rakshit, Konar and Nagar's cost."""
