"""The copies of a vector environment that drew the same scenario and user are played together."""

import numpy as np

Arrays = dict[str, np.ndarray]


def grouped(*keys: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
    """The copies that have each combination of the keys."""
    sizes = [key.max() + 1 for key in keys]
    codes = np.ravel_multi_index(keys, sizes)
    return {
        tuple(map(int, np.unravel_index(code, sizes))): np.flatnonzero(codes == code)
        for code in np.unique(codes)
    }


def merged(parts: list[Arrays], groups: dict[tuple[int, ...], np.ndarray]) -> Arrays:
    """Each group's arrays, put back in the order of the copies."""
    if len(parts) == 1:
        return parts[0]
    order = np.concatenate(list(groups.values()))
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return {name: np.concatenate([part[name] for part in parts]).take(places, axis=0) for name in parts[0]}
