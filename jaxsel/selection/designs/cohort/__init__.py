"""The design in which a run searches the pooled trials of some subjects, and scores others."""
