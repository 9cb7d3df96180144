"""ffprobe's output forms that name each value: default, compact, flat, ini, json and xml."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError

ADVICE = "run ffprobe -select_streams v:0 -show_entries frame=pts_time,pkt_size,pict_type -of json"

# The fields that we read. A section's others are dropped, to save memory.
_KEYS = re.compile(
    r"(?:media|codec|pict)_type|stream_index|key_frame|flags|(?:pkt_)?size|pts|avg_frame_rate"
    r"|(?:best_effort_timestamp|(?:pkt_)?(?:[pd]ts|duration))_time"
)
_TELLING = re.compile(
    r'(?:pkt_size|pict_type|[pd]ts_time|(?:codec|media)_type)(?:=|"\s*:)|\bflags(?:=|"\s*:\s*)"?[K_][D_]'
    r'|^\[(?:FRAME|PACKET|FORMAT)\]\n\w+=|<ffprobe|^packet\Wsize=|packets?\.\d+\.size=|\A\s*\{\s*["}]',
    re.MULTILINE,
)
_QUANTITY = re.compile(r"(-?\d{1,19}(?:\.\d+)?(?:[eE][+-]?\d\d?)?) ?([KMG]i?)?(?:byte|s)?")
_CLOCK = re.compile(r"(-?)(\d{1,9}):(-?\d+):(-?\d+\.\d+)")
_PREFIXES = {None: 1, "K": 1e3, "M": 1e6, "G": 1e9, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30}
_FLAT = re.compile(r"(?:[a-z_]+?\W?)?(frame|packet|stream)([^=\d])(\d+)\2(\w+)=(.*)")
_TITLE = re.compile(r"\[(/?)(?:[\w.]*\.)??([A-Za-z_]+)(?:\.\d+)?\]")
_PAIR = re.compile(r"(?<![\w:])(\w+)=((?:[\w./:?-]| (?=[KMG]|byte|s\b))*)")


class Section(NamedTuple):
    name: str  # such as frame, packet or stream
    line: int  # 0 where the form has no lines to speak of
    fields: dict[str, str]


def recognises(start: str) -> bool:
    return bool(_TELLING.search(re.sub(r"(?m)^#.*", "", start)))


def quantity(text: str) -> float:
    """A number, also as -pretty prints it: "2.025391 Kibyte" or "0:01:02.040000". NaN if it is none."""
    if match := _QUANTITY.fullmatch(text):
        value = float(match[1]) * _PREFIXES[match[2]]
        return float(round(value)) if match[2] and not text.endswith("s") else value
    if match := _CLOCK.fullmatch(text):
        seconds = 3600 * int(match[2]) + 60 * float(match[3]) + float(match[4])
        return -seconds if match[1] else seconds
    return math.nan


def sections(path: Path, text: str) -> list[Section]:
    if "<ffprobe" in text[: 2**17]:
        if "</ffprobe" not in text[-(2**17) :]:
            raise InputError(f"{path} is cut short: its XML does not end")
        return list(_xml(text))
    if re.search(r'"\w+"\s*:|\A\s*\{', text[: 2**17]):
        return list(_json(path, text))
    return [_named(section) for section in list(_lines(text)) if section.fields]


def _kept(pairs: Any) -> dict[str, str]:
    return {key: str(value) for key, value in pairs if _KEYS.fullmatch(key)}


def _named(section: Section) -> Section:
    """Without its title, a section is known by its fields."""
    if section.name:
        return section
    keys = section.fields.keys()
    if "avg_frame_rate" in keys:
        return section._replace(name="stream")
    return section._replace(name="frame" if keys & {"pkt_size", "pict_type", "media_type"} else "packet")


def _xml(text: str) -> Iterator[Section]:
    for element in re.finditer(r"<(frame|packet|stream)\s([^<>]*)>", text):
        pairs = re.findall(r"""(?<!\w)(\w+)=["']([^"']*)""", element[2])
        yield Section(element[1], 0, _kept(pairs))


def _json(path: Path, text: str) -> Iterator[Section]:
    # With 2>&1, ffprobe's banner and warnings stand between the lines. Blanking keeps line numbers.
    text = re.sub(r'(?m)^(?![ \t]*(?:["{}\]]|\[\s*(?:[{\]]|$))).+', "", text)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid JSON; the file may be cut short") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON that ffprobe wrote") from None
    lists = content if isinstance(content, dict) else {"": content}
    for title in ("frames", "packets", "packets_and_frames", "streams", ""):
        entries = lists.get(title)
        for entry in entries if isinstance(entries, list) else ():
            if isinstance(entry, dict):
                name = str(entry.get("type", "")) if title == "packets_and_frames" else title[:-1]
                yield _named(Section(name, 0, _kept(entry.items())))


def _lines(text: str) -> Iterator[Section]:
    """The forms with key=value. A section is given when it starts, and filled as its lines follow."""
    section = Section("", 0, {})
    outer: list[Section] = []
    seen: set[str] = set()
    flat_place = None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if title := _TITLE.fullmatch(line):
            if title[1] and outer:
                section = outer.pop()
            elif not title[1]:
                outer = [*outer[-3:], section]
                yield (section := Section(title[2].lower(), number, {}))
        elif flat := _FLAT.fullmatch(line):
            if flat_place != (flat_place := (flat[1], flat[3])):
                yield (section := Section(flat[1], number, {}))
            section.fields.update(_kept([(flat[4], flat[5].strip('"'))]))
        elif (pairs := _PAIR.findall(line.replace("\\:", ":"))) and not line.startswith(("#", "[")):
            if not line.startswith(pairs[0][0] + "="):
                yield Section(re.split(r"\W", line)[0], number, _kept(pairs))
            elif len(pairs) > 1 and _KEYS.search(line) and not section.name:
                yield Section("", number, _kept(pairs))
            else:
                # With no titles, a section ends where one of its keys comes again.
                if not section.name and (pairs[0][0] in seen or not section.line):
                    seen.clear()
                    yield (section := Section("", number, {}))
                seen.add(pairs[0][0])
                section.fields.update(_kept(pairs[:1]))
