"""The five published studies and a comparison of the optimizers, on the public recordings."""
