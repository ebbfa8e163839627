"""Results on an MQTT broker, announced to Home Assistant."""

from __future__ import annotations

import contextlib
import json
import os
import threading
from typing import Any

from pydantic import Field

from flowradar.engine import Chunks, Context, Outputs
from flowradar.extras import require
from flowradar_blocks.sinks._home_assistant import discovery
from flowradar_blocks.sinks._rows import PLAIN_NAME, Record, Sink, records
from flowradar_blocks.sinks._seats import Seats

VERSION = 1
PASSWORD_VARIABLE = "FLOWRADAR_MQTT_PASSWORD"
KEEPALIVE_S = 15
PATIENCE_S = 3.0
"""The longest that the start of a replay, or the end of a run, waits for the broker."""
HELD_EVENTS = 1000


class _Publisher:
    """The network is paho's thread's business. Nothing here waits for it, except `wait` and `close`."""

    def __init__(self, block: Mqtt, context: Context) -> None:
        paho = require("paho.mqtt.client", extra="mqtt")
        self.context, self.seats = context, Seats(context.inputs)
        self.topic = f"flowradar/{block.name}"
        self._block, self._announced, self._people = block, 1, 0
        self._trouble: str | None = None
        self._is_refused = False
        self._answered = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_disconnect, client.on_connect_fail = self._connected, self._lost, self._unreachable
        client.will_set(f"{self.topic}/status", "offline", qos=1, retain=True)
        client.max_queued_messages_set(HELD_EVENTS)
        client.reconnect_delay_set(1, 10)
        client.connect_timeout = PATIENCE_S
        if block.username:
            client.username_pw_set(block.username, os.environ.get(PASSWORD_VARIABLE))
        if block.tls:
            client.tls_set()
        client.connect_async(block.host, block.port or (8883 if block.tls else 1883), KEEPALIVE_S)
        client.loop_start()

    def wait(self) -> None:
        self._answered.wait(PATIENCE_S)

    def send(self, topic: str, row: Record, must_arrive: bool = False) -> None:
        self._client.publish(f"{self.topic}/{topic}", json.dumps({"version": VERSION, **row}), qos=int(must_arrive))

    def send_rates(self, row: Record, frame: int) -> None:
        seat = self.seats.take(row["person"], frame)
        if seat > self._announced:
            self._announced = seat
            self._announce()
        self.send(f"rates/{seat}", row)
        self._count_people()

    def vacate(self, frame: int) -> None:
        for seat in self.seats.vacate(frame):
            self._send_absent(seat)
        self._count_people()

    def report_trouble(self) -> None:
        trouble, self._trouble = self._trouble, None
        if trouble:
            self.context.warn(f"the MQTT broker at {self._client.host}:{self._client.port} {trouble}; the run goes on")

    def close(self) -> None:
        if self._client.is_connected():
            # Messages keep their order, so once this one is confirmed all have arrived.
            with contextlib.suppress(RuntimeError, ValueError):
                self._client.publish(f"{self.topic}/status", "offline", qos=1, retain=True).wait_for_publish(PATIENCE_S)
        elif not self._answered.is_set():
            self._trouble = "never answered"
        self.report_trouble()
        self._client.disconnect()
        stopping = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(PATIENCE_S)

    def _send_absent(self, seat: int) -> None:
        if spec := self.context.inputs.get("rates"):
            self.send(f"rates/{seat}", {**dict.fromkeys(spec.columns), "state": "absent"})

    def _count_people(self) -> None:
        if self._people != len(self.seats.seat_of):
            self._people = len(self.seats.seat_of)
            self._client.publish(f"{self.topic}/people", self._people, retain=True)

    def _announce(self) -> None:
        if prefix := self._block.discovery_prefix:
            for topic, entity in discovery(prefix, self._block.name, self.topic, self._announced).items():
                self._client.publish(topic, json.dumps(entity), retain=True)

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._is_refused = reason.is_failure
        if self._is_refused:
            self._trouble = f"refused the connection ({reason}): check username and {PASSWORD_VARIABLE}"
        else:
            # Said anew each time: a broker that restarts may have forgotten it.
            self._announce()
            self._client.publish(f"{self.topic}/people", self._people, retain=True)
            self._client.publish(f"{self.topic}/status", "online", retain=True)
            # Whoever left while the broker was away must not keep their last rate.
            for seat in set(range(1, self._announced + 1)) - set(self.seats.seat_of.copy().values()):
                self._send_absent(seat)
        self._answered.set()

    def _lost(self, *_: Any) -> None:
        if not self._is_refused:
            self._trouble = "went away, and is tried again; rates from that time are not sent"

    def _unreachable(self, *_: Any) -> None:
        self._trouble = "cannot be reached, and is tried again: check host, port and tls"
        self._answered.set()


class Mqtt(Sink):
    """Publishes rates, beats, breaths and events under flowradar/NAME/. A broker that is away never stops the run."""

    host: str = Field(pattern=r"^[A-Za-z0-9_:]([A-Za-z0-9_:-]{0,62})(\.[A-Za-z0-9_-]{1,63})*\.?$")
    """The broker's name or address alone, such as localhost."""
    port: int | None = Field(None, ge=1, le=65535)
    """By default 1883, or 8883 with tls."""
    name: str = Field("radar", pattern=PLAIN_NAME)
    """This radar's name in topics and in Home Assistant: letters, digits, _ and -."""
    username: str | None = None
    """The password comes from the environment variable FLOWRADAR_MQTT_PASSWORD, so that no file holds it."""
    tls: bool = False
    """Encrypt, and check the broker's certificate against the system's authorities."""
    discovery_prefix: str = Field("homeassistant", pattern=r"^[A-Za-z0-9_-]{0,64}$")
    """Where Home Assistant looks for new sensors. Empty, to announce none."""

    def start(self, context: Context) -> _Publisher:
        publisher = _Publisher(self, context)
        if not context.live:
            publisher.wait()
        return publisher

    def process(self, state: _Publisher, inputs: Chunks) -> Outputs:
        for frame, table, row in records(inputs, state.context.inputs, leave_out=("waveforms",)):
            state.vacate(frame)
            if table == "rates":
                state.send_rates(row, frame)
            else:
                state.send(table, row, must_arrive=table == "events")
        state.vacate(max((chunk.stop - 1 for chunk in inputs.values()), default=0))
        state.report_trouble()
        return {}

    def finish(self, state: _Publisher, frame: int) -> Outputs:
        state.close()
        return {}
