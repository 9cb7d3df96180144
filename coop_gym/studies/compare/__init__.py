"""Tables and curves from many runs."""
