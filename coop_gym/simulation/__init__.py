"""One slot of a user, one step of the network, and roll-outs with their statistics."""
