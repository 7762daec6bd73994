"""Run selections over subjects, and write their result files."""
