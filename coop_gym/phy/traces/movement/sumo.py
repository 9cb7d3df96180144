"""SUMO's floating car data, from --fcd-output. It is streamed, since a city's hour takes gigabytes."""

import re
from array import array
from pathlib import Path
from typing import Any
from xml.sax import ContentHandler, SAXParseException

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from ....errors import InputError
from ....files.released import as_released
from ....files.text import read_chunks
from .tracks import PLAIN_TABLE, Tracks, could_be_degrees, look_like_degrees, unlisted

MAX_FCD_BYTES = 4 * 2**30
MAX_NODES = 1_000_000


class _Records(ContentHandler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.kinds: dict[str, dict[str, array[float]]] = {"vehicle": {}, "person": {}}
        self.time: float | None = None
        self.steps = array("d")
        self.root = ""

    def startElement(self, name: str, attrs: Any) -> None:
        if (nodes := self.kinds.get(name)) is not None and self.time is not None:
            if (records := nodes.get(attrs["id"])) is None:
                records = nodes[attrs["id"]] = array("d")
                if len(nodes) > MAX_NODES:
                    raise ValueError(f"there are more than {MAX_NODES:,} nodes, which is the limit")
            records.extend((self.time, float(attrs["x"]), float(attrs["y"])))
        elif name == "timestep":
            parts = reversed(
                attrs["time"].split(":")
            )  # --human-readable-time gives days:hours:minutes:seconds
            self.time = sum(
                float(part) * scale for part, scale in zip(parts, (1, 60, 3600, 86_400), strict=False)
            )
            self.steps.append(self.time)
        elif not self.root:
            self.root = name
            if name != "fcd-export":
                raise InputError(
                    f"{self.path}: this XML is <{name[:40]}>, and neither GPX nor SUMO's --fcd-output. "
                    + PLAIN_TABLE
                )


def read(path: Path, start: str) -> Tracks:
    """`start` is the start of the file's text, where SUMO lists its options."""
    parser, found = make_parser(), _Records(path)
    parser.setContentHandler(found)
    try:
        for number, chunk in enumerate(read_chunks(path, MAX_FCD_BYTES)):
            parser.feed(chunk if number else chunk.lstrip())
        parser.close()
    except SAXParseException as error:
        cause = f"the XML is damaged or cut short ({error.getMessage()})"
        raise InputError(f"{path}: line {error.getLineNumber()}: {cause}") from None
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which are not read") from None
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        cause = f"the attribute {error} is missing" if isinstance(error, KeyError) else str(error)[:120]
        raise InputError(f"{path}: line {parser.getLineNumber()}: {cause}") from None

    nodes: dict[str, np.ndarray] = {}
    for kind, records in found.kinds.items():
        for name, values in records.items():
            nodes[f"{kind} {name}" if name in nodes else name] = np.frombuffer(values).reshape(-1, 3)
    geographic = bool(nodes) and _in_degrees(nodes, start)
    if geographic:  # x is the longitude and y the latitude.
        for places in nodes.values():
            places[:, 1:] = places[:, [2, 1]]
    return Tracks(nodes, geographic, {} if as_released() else unlisted(nodes, np.array(found.steps)))


def _in_degrees(nodes: dict[str, np.ndarray], start: str) -> bool:
    """Even with --fcd-output.geo, SUMO writes metres if the network has no projection."""
    if re.search(r'<fcd-output\.geo value="true"', start):
        return could_be_degrees(nodes) or as_released()
    return bool(re.search(r' x="-?\d+\.\d{5}', start)) and look_like_degrees(nodes)
