"""One user's post-decision model, its optimum, and exact policy evaluation."""
