"""Scores of a policy against the optimum."""
