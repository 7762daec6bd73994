"""One selection, for a subject or a cohort: plan, search and refit."""
