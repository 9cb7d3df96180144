"""Models of movement within the cell. Each gives times, and places as x + iy, from its steady state."""

import cmath
import math

import numpy as np

from ...scenario.routes import Route

MODEL_SECONDS = 1800.0  # that a model's route lasts, at least
MEMORY = 0.75  # of Gauss-Markov's speed and heading, over a second
_HEADING_DEVIATION = math.pi / 4


def model_route(route: Route, radius: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    assert route.speed
    if route.model == "waypoint":
        return _random_waypoint(*route.speed, radius, rng)
    return _gauss_markov(*route.speed, MEMORY if route.memory is None else route.memory, radius, rng)


def _in_disc(radius: float, rng: np.random.Generator, count: int) -> np.ndarray:
    area, turn = rng.random((2, count))
    return radius * np.sqrt(area) * np.exp(2j * np.pi * turn)


def _random_waypoint(
    slowest: float, fastest: float, radius: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """With no pauses. The first leg is likelier to be long and slow, as any moment's is (Navidi, Camp)."""
    while True:
        behind, ahead = _in_disc(radius, rng, 2)
        if rng.random() * 2 * radius < abs(ahead - behind):
            break
    places = np.array([behind + rng.random() * (ahead - behind), ahead])
    speeds = np.array([slowest * (fastest / slowest) ** rng.random()])
    while (times := np.cumsum(abs(np.diff(places)) / speeds))[-1] < MODEL_SECONDS:
        more = len(speeds) + 32
        places, speeds = (
            np.r_[places, _in_disc(radius, rng, more)],
            np.r_[speeds, rng.uniform(slowest, fastest, more)],
        )
    return np.r_[0, times], places


def _gauss_markov(
    slowest: float, fastest: float, memory: float, radius: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Speed and heading each drift about a mean, second by second. The cell's edge reflects the node."""
    mean_speed, deviation = (slowest + fastest) / 2, (fastest - slowest) / 4
    places, course = _in_disc(radius, rng, 1).tolist(), cmath.exp(2j * math.pi * rng.random())
    hurry, veer = rng.standard_normal(2).tolist()
    for push, turn in (math.sqrt(1 - memory**2) * rng.standard_normal((int(MODEL_SECONDS), 2))).tolist():
        hurry, veer, here = memory * hurry + push, memory * veer + turn, places[-1]
        speed = min(max(mean_speed + deviation * hurry, slowest), fastest)
        step = speed * course * cmath.exp(1j * _HEADING_DEVIATION * veer)
        if abs(here + step) > radius:
            outward = (here + step) / abs(here + step)
            step, course = (-(outward**2) * each.conjugate() for each in (step, course))
            course, veer = course / abs(course), -veer
            if abs(here + step) > radius:  # It grazed the edge.
                step = -speed * outward
        places.append(here + step)
    return np.arange(len(places), dtype=float), np.array(places)
