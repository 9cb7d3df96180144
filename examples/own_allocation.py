"""Use your own allocation rule: a class that grants a slot in many copies of the cell at once."""

from typing import Any

import numpy as np

import coop_gym


class DueFirst(coop_gym.Allocation):
    """Grants the airtime for the packets due now, and shares what is left by the rest of each request."""

    def grant(self, slot: Any) -> np.ndarray:
        urgent = np.minimum(slot.due * slot.packet_airtime, slot.requested)
        first = urgent / np.maximum(urgent.sum(axis=1, keepdims=True), 1)
        left, rest = 1 - first.sum(axis=1, keepdims=True), slot.requested - urgent
        return first + rest * left.clip(0) / np.maximum(rest.sum(axis=1, keepdims=True), 1e-9)


if __name__ == "__main__":
    for name, rule in [("proportional", "proportional"), ("due first", DueFirst)]:
        cells = coop_gym.cell_v1.vector_env(64, allocation=rule)
        info, utility = cells.reset(seed=0)[1], 0.0
        for _ in range(200):
            info = cells.step(info["action_mask"].sum(axis=2) - 1)[4]  # Everyone asks for all that fits.
            utility += info["utility"].sum(axis=1).mean() / 200
        print(f"{name}: utility {utility:.1f} per slot")
