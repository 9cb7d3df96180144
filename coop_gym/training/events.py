"""TensorBoard event files, written with no deep-learning library.

A file is only ever appended to, by the process that made it. So an open TensorBoard keeps following a
resumed run, and nothing that an earlier process left behind has to be read.
"""

import io
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

EVENT_FILE = "events.out.tfevents.coop-gym"  # Later files add a number, as they are read in order of name.


class EventLog:
    """One TensorBoard run, in which what was logged after `keep_until` is void. It never stops a run."""

    def __init__(self, folder: Path, keep_until: int = -1) -> None:
        self._folder, self._keep_until = folder, keep_until
        self._path: Path | None = None
        self._warned = False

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
        events = [Event(wall_time=time.time(), step=step, summary=summary)]
        try:
            if not (self._path and self._path.is_file()):
                self._path = self._next_file()
                events[:0] = self._opening()
            records = io.BytesIO()
            for event in events:
                RecordWriter(records).write(event.SerializeToString())
            with self._path.open("ab") as file:
                file.write(records.getvalue())
            self._keep_until = step
        except OSError as error:
            self._path = None  # It may end in half a record, past which no reader goes.
            if not self._warned:
                warnings.warn(f"cannot log to {self._folder}: {error.strerror or error}", stacklevel=1)
            self._warned = True

    def _next_file(self) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        ends = [path.name.removeprefix(EVENT_FILE)[1:] for path in self._folder.glob(f"{EVENT_FILE}*")]
        number = max((int(end) + 1 if end.isdecimal() else 1 for end in ends), default=0)
        return self._folder / (f"{EVENT_FILE}.{number:05}" if number else EVENT_FILE)

    def _opening(self) -> list[Event]:
        """A session's start tells readers to drop the events from its step on."""
        start = SessionLog(status=SessionLog.START)
        return [
            Event(wall_time=time.time(), file_version="brain.Event:2"),
            Event(wall_time=time.time(), step=self._keep_until + 1, session_log=start),
        ]
