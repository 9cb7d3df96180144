"""Units of time, length and data, as headings, comments and settings spell them."""

import re
from typing import NamedTuple

from .cells import words_of


class Unit(NamedTuple):
    name: str
    scale: float  # seconds, bits or metres
    per_second: bool = False


SECONDS, MILLISECONDS = Unit("seconds", 1.0), Unit("milliseconds", 1e-3)
MICROSECONDS, NANOSECONDS = Unit("microseconds", 1e-6), Unit("nanoseconds", 1e-9)
TIME_UNITS = {
    word: unit
    for unit, words in [
        (SECONDS, "s sec secs second seconds"),
        (MILLISECONDS, "ms msec msecs milli millis millisec millisecs millisecond milliseconds"),
        (MICROSECONDS, "us \xb5s \u03bcs usec usecs micro micros microsec microsecond microseconds"),
        (NANOSECONDS, "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds"),
        (Unit("minutes", 60.0), "min mins minute minutes"),
        (Unit("hours", 3600.0), "h hr hrs hour hours"),
        (Unit("days", 86_400.0), "d days"),
    ]
    for word in words.split()
}
LENGTH_UNITS = {
    word: Unit(words.split()[0], scale)
    for words, scale in [
        ("m metre metres meter meters", 1.0),
        ("km kms kilometre kilometres kilometer kilometers", 1e3),
        ("cm centimetres centimeters", 1e-2),
        ("mm millimetres millimeters", 1e-3),
        ("ft feet", 0.3048),
    ]
    for word in words.split()
}
# Units that no reader can convert. They show that a unit is meant where no bracket does.
OTHER_UNITS = re.compile(
    r"(?:tick|slot|subframe|tti|sample|cycle|jiffie|tenth|hundredth|week|wk|month|year|packet|pkt|symbol|mile|yard)s?"
    r"|frames|steps|ps|cs|ds|pps|db|dbm|k?hz|percent|rad|radians|px|pixels|km|feet|degrees|[kmg]i?(?:b|bits?|bytes?)"
)
_DATA = re.compile(
    r"(?<![a-z])(?:(?P<prefix>kilo|mega|giga|[kmg]i?)[ _]?)?(?P<what>bits?|bytes?|octets|b)"
    r"(?P<rate>(?:[ _]?(?:/|per|p)[ _]?|_)s(?:ec(?:ond)?)?)?(?![a-z])"
    r"(?(rate)(?! ?/ ?[kmg]?hz)|(?![ _]rate|(?: ?/|[ _]per[ _])(?! ?(?:interval|row|frame))))",
    re.IGNORECASE,
)


def time_unit(text: str) -> Unit | None:
    """The one unit of time that `text` names."""
    words = re.findall(r"[^\W_]+", _spaced(text).lower())
    found = {TIME_UNITS[word] for word in words if word in TIME_UNITS}
    return found.pop() if len(found) == 1 else None


def length_unit(text: str) -> Unit | None:
    """The first unit of length that `text` names. A speed, such as km/h, names none."""
    words = words_of(re.sub(r"(?i)\w+(?: ?/ ?| per )(?:s|h|min)\w*", "", text))
    return next((LENGTH_UNITS[word] for word in words if word in LENGTH_UNITS), None)


def data_units(text: str) -> list[Unit]:
    """Each throughput that `text` names or, failing that, each amount. The scale is 0 for MBPS or MB,
    where capitals hide whether B is a byte."""
    found = []
    for match in [*_DATA.finditer(text), *_DATA.finditer(_spaced(text))]:
        prefix, what = (match["prefix"] or "").lower(), match["what"]
        if len(match[0]) == 1 and not re.search(r"[\[(]\s*[bB]\s*[\])]", text):
            continue  # a letter, as in "site B"
        scale = (1024 if prefix[1:] == "i" else 1000) ** " kmg".index(prefix[:1] or " ")
        scale *= 8 if what == "B" or what.lower().startswith(("byte", "octet")) else 1
        unclear = what == "B" and match[0].isupper() and len(match[0]) > 1
        found.append(Unit(match[0], 0.0 if unclear else float(scale), bool(match["rate"])))
    return [unit for unit in found if unit.per_second] or found


def data_unit(text: str) -> Unit | None:
    """The one clear unit of throughput, or amount of data, that `text` names."""
    found = data_units(text)
    return found[0] if len({unit[1:] for unit in found}) == 1 and found[0].scale else None


def exact_data_unit(text: str) -> Unit | None:
    """As `data_unit`, where `text` must hold nothing else."""
    return data_unit(f"({text})") if _DATA.fullmatch(text) else None


def _spaced(text: str) -> str:
    """Such as "Rx Bytes" for "RxBytes", leaving "kB" and "MiB" whole."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})", " ", text)
