"""The model-free learner that we enter in the benchmark."""
