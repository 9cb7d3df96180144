"""Streams too large to solve: a planner from below, sampled bounds from above, and the interval between."""
