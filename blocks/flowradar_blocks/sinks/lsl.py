"""Results as Lab Streaming Layer streams, on the clock that a lab's other instruments share."""

from __future__ import annotations

import json
import time
from typing import Any, Literal

import numpy as np
from pydantic import Field

from flowradar.engine import Chunks, Context, Outputs
from flowradar.errors import FlowradarError
from flowradar.extras import require
from flowradar_blocks.sinks._rows import PLAIN_NAME, Sink, records
from flowradar_blocks.sinks._seats import Seats

VERSION = 1
STREAM_TYPES = {"rates": "VitalSigns", "waveforms": "Respiration"}
MAX_DRIFT = 2e-4
"""Two quartz clocks part by less than this."""
LINGER_S = 2.0
"""An outlet that closes drops what it has not sent yet."""

# Without multicast, a query reaches only one outlet of a machine; naming the machine as a peer reaches them all.
THIS_MACHINE = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""


class RadarClock:
    """Turns radar time into LSL time. No frame arrives before it was measured: the earliest arrival is truest."""

    def __init__(self, now_s: float) -> None:
        self.zero_s = now_s
        self._radar_s: float | None = None

    def arrived(self, radar_s: float, now_s: float) -> None:
        allowed_s = np.inf if self._radar_s is None else self.zero_s + MAX_DRIFT * (radar_s - self._radar_s)
        self.zero_s, self._radar_s = min(allowed_s, now_s - radar_s), radar_s


class _Streams:
    def __init__(self, pylsl: Any, name: str, context: Context) -> None:
        self.pylsl, self.name, self.context = pylsl, name, context
        self.seats, self.clock = Seats(context.inputs), RadarClock(pylsl.local_clock())
        self.outlets = {"markers": pylsl.StreamOutlet(self._info("markers", "Markers", 1, 0.0, "string"))}

    def outlet(self, table: str, seat: int) -> Any:
        if (suffix := f"{table}-{seat}") not in self.outlets:
            spec = self.context.inputs[table]
            rate_hz = spec.rate_hz if table == "waveforms" else 1 / (spec.step_s or np.inf)
            info = self._info(suffix, STREAM_TYPES[table], len(spec.columns), rate_hz, "double64")
            channels = info.desc().append_child("channels")
            for label, column in spec.columns.items():
                channel = channels.append_child("channel")
                channel.append_child_value("label", label).append_child_value("unit", column.unit)
                if column.labels:
                    channel.append_child_value("codes", ",".join(column.labels))
            self.outlets[suffix] = self.pylsl.StreamOutlet(info)
        return self.outlets[suffix]

    def push(self, chunks: Chunks) -> None:
        """One push for each stream: every push is a packet."""
        seats = {table: np.zeros(len(chunk), int) for table, chunk in chunks.items()}
        arrivals = [(frame, table, i) for table, c in chunks.items() for i, frame in enumerate(c["frame"].tolist())]
        for frame, table, index in sorted(arrivals):
            self.seats.vacate(frame)
            seats[table][index] = self.seats.take(int(chunks[table]["person"][index]), frame)
        for table, chunk in chunks.items():
            for seat in np.unique(seats[table]).tolist():
                theirs = seats[table] == seat
                samples = np.column_stack([chunk[name][theirs] for name in self.context.inputs[table].columns])
                stamps = self.clock.zero_s + chunk["time_s"][theirs]
                self.outlet(table, seat).push_chunk(samples.tolist(), stamps.tolist())

    def readers(self) -> list[bool]:
        return [outlet.have_consumers() for outlet in self.outlets.values()]

    def _info(self, suffix: str, stream_type: str, channels: int, rate_hz: float, number_format: str) -> Any:
        name = f"{self.name}-{suffix}"
        info = self.pylsl.StreamInfo(name, stream_type, channels, rate_hz, number_format, source_id=name)
        info.desc().append_child_value("flowradar_version", str(VERSION))
        return info


class Lsl(Sink):
    """Sends each person's rates and waveform as LSL streams, and beats, breaths and events as markers."""

    name: str = Field("flowradar", pattern=PLAIN_NAME)
    """Starts the name of each stream: letters, digits, _ and -."""
    people: int = Field(1, ge=1, le=8)
    """Open streams for this many people at the start, so that a recorder sees them. More open as they are needed."""
    scope: Literal["machine", "network"] = "machine"
    """Where the streams are announced. With `network`, LSL's own lsl_api.cfg decides."""
    wait_s: float = Field(0.0, ge=0, le=3600)
    """Wait up to this long for every stream to have a reader. A replay is otherwise over before one connects."""

    def start(self, context: Context) -> _Streams:
        streams = _Streams(self._library(), self.name, context)
        for table in STREAM_TYPES.keys() & context.inputs.keys():
            for seat in range(1, self.people + 1):
                streams.outlet(table, seat)
        deadline = time.monotonic() + self.wait_s
        while time.monotonic() < deadline and not all(streams.readers()):
            time.sleep(0.05)
        if not context.live and not any(streams.readers()):
            context.warn("no LSL reader was connected when the replay began; set wait_s to wait for one")
        return streams

    def process(self, state: _Streams, inputs: Chunks) -> Outputs:
        specs = state.context.inputs
        if state.context.live and inputs:
            table, chunk = next(iter(inputs.items()))
            if chunk.stop > chunk.start:
                state.clock.arrived(chunk.stop / specs[table].frame_rate_hz, state.pylsl.local_clock())
        state.push({table: inputs[table] for table in STREAM_TYPES if table in inputs})
        for _, table, row in records(inputs, specs, leave_out=tuple(STREAM_TYPES)):
            time_s = row["time_s"] if table != "events" else row["start_s"] if row["end_s"] is None else row["end_s"]
            state.outlets["markers"].push_sample([json.dumps({"table": table, **row})], state.clock.zero_s + time_s)
        return {}

    def finish(self, state: _Streams, frame: int) -> Outputs:
        if any(state.readers()):
            time.sleep(LINGER_S)
        state.outlets.clear()
        return {}

    def _library(self) -> Any:
        try:
            pylsl = require("pylsl", extra="lsl")
            if self.scope == "machine":
                pylsl.set_config_content(THIS_MACHINE)
        except (RuntimeError, AttributeError) as error:
            cause = str(error).partition("\n")[0]
            raise FlowradarError(f"this needs a current pylsl, with liblsl 1.17.7 or newer ({cause})") from None
        return pylsl
