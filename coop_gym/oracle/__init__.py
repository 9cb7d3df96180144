"""The true values of any policy on one user's environment, and datasets to estimate them from."""
