"""TensorBoard event files, written with no deep-learning library."""

import io
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from ..files.atomic import write_bytes

EVENT_FILE = "events.out.tfevents.coop-gym"


class EventLog:
    """One TensorBoard run. Opening it drops what was logged after `keep_until`, or half logged."""

    def __init__(self, folder: Path, keep_until: int = -1) -> None:
        self._path = folder / EVENT_FILE
        stored = self._path.read_bytes() if self._path.exists() else b""
        events = map(Event.FromString, _records(stored))
        kept = [event for event in events if event.HasField("summary") and event.step <= keep_until]
        write_bytes(self._path, _encode([Event(wall_time=time.time(), file_version="brain.Event:2"), *kept]))

    def scalars(self, step: int, values: Mapping[str, float | None]) -> None:
        present = [
            Summary.Value(tag=tag, simple_value=value) for tag, value in values.items() if value is not None
        ]
        self.add(step, Summary(value=present))

    def image(self, step: int, tag: str, png: bytes) -> None:
        width, height = int.from_bytes(png[16:20]), int.from_bytes(png[20:24])  # from the PNG's header
        image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
        self.add(step, Summary(value=[Summary.Value(tag=tag, image=image)]))

    def add(self, step: int, summary: Summary) -> None:
        with self._path.open("ab") as file:
            file.write(_encode([Event(wall_time=time.time(), step=step, summary=summary)]))


def _encode(events: Iterable[Event]) -> bytes:
    buffer = io.BytesIO()
    for event in events:
        RecordWriter(buffer).write(event.SerializeToString())
    return buffer.getvalue()


def _records(stored: bytes) -> Iterator[bytes]:
    """Each is an 8-byte length, a checksum, the data and a checksum. A cut-off last one is skipped."""
    at = 0
    while (end := at + 16 + int.from_bytes(stored[at : at + 8], "little")) <= len(stored) and end > at + 16:
        yield stored[at + 12 : end - 4]
        at = end
