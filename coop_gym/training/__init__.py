"""The `Agent` protocol, the training loop, run folders and TensorBoard."""
