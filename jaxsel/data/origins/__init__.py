"""Who and what each trial comes from, by the names that say so and by the trials themselves."""
