"""The five published studies, on the public recordings."""
