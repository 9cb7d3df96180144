"""What a rendered frame shows, and its text form."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np

from ...errors import InputError
from ...phy import Channel
from ...scenario import Scenario
from ...traffic.layout import LOST, Layout

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 4}


def check_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_METADATA["render_modes"]:
        raise InputError(f"render_mode must be 'rgb_array', 'ansi' or None, not {mode!r}")
    return mode


@dataclass(frozen=True)
class BufferedFrame:
    name: str
    packets: int  # or LOST
    slots_left: int

    @property
    def deadline(self) -> str:
        return f"due in {self.slots_left}" if self.slots_left else "due now"

    @property
    def status(self) -> str:
        return {LOST: "lost", 0: "done"}.get(self.packets, str(self.packets))


@dataclass(frozen=True)
class UserScene:
    user: int
    rate: float
    relays: np.ndarray  # the nodes that relay for it in this slot
    airtime: float  # in the slot before
    frames: list[BufferedFrame]
    largest: int  # frame size, for a steady scale

    @classmethod
    def of(
        cls, user: int, layout: Layout, state: np.ndarray, rate: float, relays: np.ndarray, airtime: float
    ) -> "UserScene":
        phase, *held = state.tolist()
        frames = list(map(BufferedFrame, layout.names(phase), held, layout.slots_left(phase)))
        return cls(user, rate, relays, airtime, frames, layout.largest.max())


@dataclass(frozen=True)
class Scene:
    scenario: Scenario
    slot: int
    price: float | None
    users: list[UserScene]
    seconds: float | None = None  # where nodes move

    @property
    def title(self) -> str:
        time = "" if self.seconds is None else f", at {self.seconds:.2f} s"
        return f"slot {self.slot}{time}" + ("" if self.price is None else f", price {self.price:.4g}")

    def is_absent(self, user: UserScene) -> bool:
        if self.seconds is None:
            return False
        timeline = Channel(self.scenario).timeline
        return not timeline.present(user.user, timeline.times(self.seconds))[0]

    def render(self, mode: str) -> Any:
        # By name, so that matplotlib loads only when a picture is asked for.
        return (
            self.text()
            if mode == "ansi"
            else resolve_name("coop_gym.envs.rendering.picture:draw_scene")(self)
        )

    def text(self) -> str:
        lines = [self.title]
        for user in self.users:
            if self.is_absent(user):
                lines.append(f"user {user.user}: absent")
                continue
            route = f"via relays {', '.join(map(str, user.relays))}" if len(user.relays) else "direct"
            lines.append(
                f"user {user.user}: {user.rate:.2f} bits/symbol, {route}; last airtime {user.airtime:.0%}"
            )
            for frame in user.frames:
                bar = "#" * -(-max(frame.packets, 0) * min(user.largest, 40) // user.largest)
                lines.append(f"  {frame.name:<6} {frame.deadline:<9} {frame.status:>4} {bar}".rstrip())
        return "\n".join(lines) + "\n"
