"""One selection, as three choices: the representation, the design and the search."""
