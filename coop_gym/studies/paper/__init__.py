"""The paper's experiments, a test of each of its claims, and the report on both. See docs/paper.md."""
