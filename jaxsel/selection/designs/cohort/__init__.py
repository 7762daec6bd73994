"""What a cohort does otherwise in each of the three stages."""
