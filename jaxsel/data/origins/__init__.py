"""Find the person, session and recording that each trial comes from, by names and by the trials'
values."""
