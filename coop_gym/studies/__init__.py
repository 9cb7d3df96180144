"""Research tools built on training. Nothing below needs them."""
