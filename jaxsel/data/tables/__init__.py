"""Tables and arrays of features, as users give them."""
