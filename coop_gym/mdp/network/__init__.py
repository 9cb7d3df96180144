"""The network: prices, bounds, plans for real grants and the joint optimum."""
