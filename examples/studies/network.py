"""A small neural network in NumPy. At this size it is several times as fast as one in torch."""

from itertools import pairwise

import numpy as np

HIDDEN = 64, 64


class Network:
    """Two hidden layers with ReLU, trained by Adam."""

    def __init__(self, inputs: int, outputs: int, rng: np.random.Generator) -> None:
        # A layer's last row is its bias.
        self.layers = [
            (rng.uniform(-1, 1, (before + 1, after)) / before**0.5).astype(np.float32)
            for before, after in pairwise([inputs, *HIDDEN, outputs])
        ]
        self._moments, self._steps = [np.zeros((2, *own.shape), np.float32) for own in self.layers], 0

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        self._inputs = []
        for layer in self.layers:
            self._inputs.append(inputs)
            outputs = inputs @ layer[:-1] + layer[-1]
            inputs = np.maximum(outputs, 0)
        return outputs

    def descend(self, gradient: np.ndarray, learning_rate: float) -> None:
        """One step on a batch's mean loss. `gradient` is each row's, by the outputs of the latest call."""
        self._steps += 1
        gradient = gradient.astype(np.float32) / len(gradient)
        size = learning_rate * (1 - 0.999**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        for at in reversed(range(len(self.layers))):
            layer, inputs, (mean, square) = self.layers[at], self._inputs[at], self._moments[at]
            # The small term keeps the moments of a dead unit away from denormal numbers, which are slow.
            slope = np.vstack([inputs.T @ gradient, gradient.sum(axis=0)]) + 1e-15
            gradient = gradient @ layer[:-1].T * (inputs > 0)
            mean += 0.1 * (slope - mean)
            square += 0.001 * (slope * slope - square)
            layer -= size * mean / (np.sqrt(square) + 1e-8)
