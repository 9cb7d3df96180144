"""The runner's slots as two tables: a row for each user's slot, and a row for each frame."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..scenario import Scenario
from ..traffic.layout import Layout
from ..traffic.params import user_layout, user_params
from ..video import Profile
from .frames import deadlines, frame_fates, user_profile, viewing_of, watched_gops, window_frames
from .runner import PlayedSlot

Columns = dict[str, np.ndarray]
_FRAME_TYPES = {
    **dict.fromkeys(["episode", "user", "frame"], int),
    "type": object,
    **dict.fromkeys(["packets", "entered", "deadline"], int),
    "completed": float,  # so that a frame that never arrived is NaN, and spoils no mean of delays
    "decodable": bool,
    "psnr_db": float,
}


class _Stay(NamedTuple):
    """The slots for which one user is present without a break, in the episodes that share them."""

    user: int
    start: int
    episodes: np.ndarray
    complete: np.ndarray  # (slots, episodes): `Facts.on_time`
    held: np.ndarray  # (slots, episodes, window columns): packets, before the slot is played


def tabulate(
    scenario: Scenario,
    users: Sequence[int],
    slots: Iterable[PlayedSlot],
    price: float,
    granted: bool,
    once: bool,
) -> tuple[Columns, Columns]:
    """The tables of slots and of frames. Videos must play their real sequence.

    - `price` stands wherever the AP does not move it.
    - `granted` says that every request was.
    - `once` leaves out the frames of a video's second pass.
    """
    params = [user_params(scenario, user) for user in users]
    control, data = params[0].control_airtime, params[0].data_share
    kept, held = defaultdict(list), defaultdict(list)
    for slot in slots:
        facts, links = slot.facts, slot.links
        row = {
            "rate": links.rate,
            "direct_rate": links.direct_rate,
            "relays": links.relays * links.cooperated,
            "requested": facts["requested_airtime"],
            "granted": facts["requested_airtime"] if granted else control + data * slot.grants,
            **{
                name: facts[name] for name in ("airtime", "sent", "delivered", "utility", "energy", "on_time")
            },
            "price": np.full(facts.shape, price if slot.price is None else slot.price[:, None], float),
            "present": slot.present,
        }
        for name, values in row.items():
            kept[name].append(values.copy())
        for user, own, now in zip(users, params, slot.now, strict=True):
            held[user].append(now.states[:, 1 : 1 + own.window])
    columns = {name: np.stack(kept.pop(name), axis=1) for name in list(kept)}  # (episodes, slots, users)
    present, complete = columns.pop("present"), columns.pop("on_time")
    episode, number, column = np.nonzero(present)
    labels = {"episode": episode, "slot": number, "user": np.array(users)[column]}
    parts = [
        _frames(scenario, stay, once)
        for at, user in enumerate(users)
        for stay in _stays(user, present[..., at], complete[..., at].T, np.stack(held[user]))
    ]
    return labels | {name: columns.pop(name)[present] for name in list(columns)}, _by_episode(parts)


def _stays(user: int, present: np.ndarray, complete: np.ndarray, held: np.ndarray) -> Iterator[_Stay]:
    """In order of their starts. `present` is (episodes, slots)."""
    episodes, changes = np.nonzero(np.diff(present, axis=1, prepend=False, append=False))
    spans = changes.reshape(-1, 2)
    for start, stop in np.unique(spans, axis=0).tolist():
        own = episodes[::2][(spans == (start, stop)).all(axis=1)]
        yield _Stay(user, start, own, complete[start:stop, own], held[start:stop, own])


def _frames(scenario: Scenario, stay: _Stay, once: bool) -> Columns:
    """The frames that fell due during the stay, or for a video the whole GOPs that did."""
    layout, profile = user_layout(scenario, stay.user), user_profile(scenario, stay.user)
    in_window, due = window_frames(layout, len(stay.complete))
    count = int(in_window.max()) + 1
    fates = frame_fates(layout, stay.complete, count)
    columns = {
        "entered": stay.start + fates.entered,
        "deadline": stay.start + fates.deadline,
        "completed": stay.start + fates.completed,
        "decodable": _decodable(layout, ~np.isnan(fates.completed), in_window[due]),
    }
    if profile:
        late = deadlines(layout.stream, count + profile.bits.shape[1]) >= len(stay.complete)
        gops = int(late.argmax()) // profile.bits.shape[1]
        video = _video_columns(scenario, stay, profile, min(gops, watched_gops(profile)) if once else gops)
        frames = video["frame"]
        columns = video | {name: values[..., frames] for name, values in columns.items()}
    else:
        slot, column = np.nonzero(in_window >= 0)
        first = slot == fates.entered[in_window[slot, column]]
        sizes = np.zeros((len(stay.episodes), count), int)  # A frame that comes in already lost has none.
        sizes[:, in_window[slot, column][first]] = stay.held[slot[first], :, column[first]].clip(0).T
        frames, names = np.sort(in_window[due]), np.array([own.name for own in layout.stream.frames], object)
        columns = {name: values[..., frames] for name, values in (columns | {"packets": sizes}).items()}
        columns |= {"frame": frames, "type": names[frames % len(names)], "psnr_db": np.array(np.nan)}
    columns |= {"episode": stay.episodes[:, None], "user": np.array(stay.user)}
    shape = len(stay.episodes), len(frames)
    return {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}


def _video_columns(scenario: Scenario, stay: _Stay, profile: Profile, gops: int) -> Columns:
    """A layer's row has the mean PSNR of the frames that it spans."""
    kinds = list(profile.pattern) if profile.layers == 1 else [f"L{n}" for n in range(profile.layers)]
    frames, sizes = np.arange(gops * len(kinds)), user_params(scenario, stay.user, replay=True).sequence
    psnr = viewing_of(scenario, stay.user, stay.complete, gops).psnr if gops else np.empty((1, 0))
    if profile.layers > 1:
        psnr = psnr.reshape(len(psnr), gops, profile.gop_length).mean(axis=2).repeat(profile.layers, axis=1)
    return {
        "frame": frames,
        "type": np.array(kinds * gops, object),
        "packets": sizes[frames % len(sizes)],
        "psnr_db": psnr,
    }


def _decodable(layout: Layout, arrived: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The frames that arrived with all their ancestors. `order` has parents before their children."""
    decodable, links = arrived.copy(), layout.stream.parent_links()
    for frame in order.tolist():
        period, place = divmod(frame, len(links))
        for parent, offset in links[place]:
            if period + offset >= 0:
                decodable[:, frame] &= decodable[:, (period + offset) * len(links) + parent]
    return decodable


def _by_episode(parts: list[Columns]) -> Columns:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([np.empty(0, _FRAME_TYPES[name]), *(part.pop(name) for part in parts)])

    episodes = joined("episode")
    order = np.argsort(episodes, kind="stable")
    return {name: (episodes if name == "episode" else joined(name))[order] for name in _FRAME_TYPES}
