"""Raw frames from a DCA1000: `dca1000://` runs the card and its board, `udp://` only listens."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from flowradar.devices import steering
from flowradar.devices.address import Address
from flowradar.devices.board import Script
from flowradar.devices.capture_rig import SILENT_BOARD, CaptureRig, with_raw_stream
from flowradar.devices.driver import NOT_STOPPED, RETRY_S, Driver, log
from flowradar.devices.framing import USUAL_HSI_BYTES, Framing
from flowradar.devices.network import buffer_advice, resolve
from flowradar.devices.timeline import MAX_LEAP_S, Batch, Timeline, lost_frames
from flowradar.devices.udp_stream import UdpStream
from flowradar.engine import Column, InputOptions, Row
from flowradar.errors import FlowradarError
from flowradar.formats.dca1000_packets import Frame, FrameAssembler, packets_in
from flowradar.formats.source import Source
from flowradar.formats.ti.capture import capture_setup
from flowradar.formats.ti.hsi import find_hsi
from flowradar.formats.ti.words import Coding

PROBE_S, PROBE_BYTES = 0.3, 1 << 21
"""How much of the stream is looked at before it is passed on."""
STARTED_WAIT_S = 5.0
Arrival = tuple[Frame, float]


class Dca1000Driver(Driver):
    def __init__(self, address: Address, options: InputOptions) -> None:
        super().__init__()
        self.format, self._settings = address.scheme, address.settings
        self._source = Source(None, options)
        self._source.name = f"the stream of {address.scheme}://{address.place}"
        if options.config is None and not options.radar:
            raise FlowradarError(
                f"{address.scheme}:// needs the board's configuration: add --config with your .cfg, or with a shipped "
                "profile such as iwr6843isk (`flowradar doctor` lists them)"
            )
        self._rig: CaptureRig | None = None
        self._script = Script.read(options.config) if address.scheme == "dca1000" else None
        if self._settings.command_port and self._script is None:
            raise FlowradarError("a board is configured only by dca1000:// with a .cfg: leave out --command-port")
        self._setup = capture_setup(self._source)
        self._beams: steering.Beams | None = None
        self._wanted: np.ndarray | None = None
        self._restarts, self._retry_at_s = 0, 0.0
        self._is_judged = self._has_refused_steering = False
        self._opened = ExitStack()
        with self._opened:
            self._connect(address)
            self._first = self._probe()
            self._describe()
            self._opened = self._opened.pop_all()

    def poll(self) -> Iterator[Batch]:
        first, self._first = self._first, []
        yield from self._batches(first or self._stream.receive())
        stream, rig = self._stream, self._rig
        if stream.now_s - stream.heard_s > self.timeline.silence_s:
            yield from self._be_without_data()
        elif stream.has_begun_anew:
            yield from self._batches(stream.flush())
            stream.forget()
            self.timeline.restart()
        elif self._wanted is not None and rig is not None:
            yield from self._steer_board(rig)
        elif stream.bursts.is_complete and not self._is_judged and (rig is None or rig.port_name is None):
            self._is_judged = True
            if fault := stream.bursts.fault(self._framing.frame_bytes, self.spec.frame_rate_hz):
                self.warn(fault)

    def steer(self, command: Row) -> None:
        if self._beams is not None and "tx_weights" in command:
            wanted = np.array(command["tx_weights"])
            if wanted.shape != self._beams.weights.shape or not np.isfinite(wanted).all():
                raise FlowradarError(f"the board needs finite tx_weights of the shape {self._beams.weights.shape}")
            self._wanted = None if self._has_refused_steering else wanted

    def facts(self) -> dict[str, Any]:
        facts = {"packets": self._stream.counts, "receive_buffer_bytes": self._stream.buffer_bytes}
        return {**(self._rig.facts if self._rig else {}), **facts, "restarts": self._restarts}

    def close(self) -> None:
        self._opened.close()
        counts = self._stream.counts
        if counts["lost"]:
            small = self._stream.buffer_bytes < max(1 << 22, 2 * self._framing.frame_bytes)
            advice = f". The receive buffer is only {self._stream.buffer_bytes // 1024} kB. {buffer_advice()}"
            self.warn(f"{counts['lost']} of {counts['lost'] + counts['received']} packets were lost{advice * small}")
        if counts["foreign"]:
            self.warn(f"{counts['foreign']} packets from another sender, or too short, were ignored")
        if counts["leaping"]:
            self.warn(f"{counts['leaping']} packets were ignored, because their byte count leapt")

    def _connect(self, address: Address) -> None:
        has_header = bool(self._setup.details.get("hsi_header"))
        if address.scheme == "udp":
            self._listen(resolve(address.place), address.port, has_header, lambda _: True)
            return
        self._rig = rig = CaptureRig(address, may_configure=self._script is not None)
        self._opened.callback(rig.close)
        self._opened.callback(self._stop_rig, rig)
        if rig.board is None or self._script is None:
            self._script = None
            self.warn(
                "no command port was found or given (--command-port), so the board was not configured: capturing "
                "from it as it runs. It must already have this configuration"
            )
        elif (raw := with_raw_stream(self._script)) != self._script:
            self._script = raw
            self.guesses.append("lvdsStreamCfg was sent as '0 1 0', so that the board streams bare samples")
        self._listen(rig.card.local_address, self._settings.data_port, has_header and not self._script, rig.card.is_at)
        self._start(rig)

    def _listen(self, local_address: str, port: int, has_header: bool, may_send: Callable[[str], bool]) -> None:
        self._framing = Framing(self._setup, USUAL_HSI_BYTES * has_header)
        self._stream = UdpStream(local_address, port, self._new_assembler, may_send)
        self._opened.callback(self._stream.close)
        self._place = f"{local_address}:{port}"
        log.info("Listening on %s", self._place)

    def _new_assembler(self) -> FrameAssembler:
        size = self._framing.frame_bytes
        # A frame with a hole waits for the next burst anyway, so within that burst patience costs next to no time.
        patience = min(256, max(32, packets_in(size) - 2))
        max_leap_bytes = round(MAX_LEAP_S * self._setup.frame_rate_hz * size)
        return FrameAssembler(size, self._framing.unit_bytes, max_leap_bytes, patience)

    def _start(self, rig: CaptureRig) -> None:
        self._stream.forget(until_s=rig.start(self._beams.script if self._beams else self._script, self._setup))

    def _stop_rig(self, rig: CaptureRig) -> None:
        if not rig.stop():
            self.warn(NOT_STOPPED)

    def _probe(self) -> list[Arrival]:
        is_started = self._script is not None and "wait_s" not in self._settings.model_fields_set
        wait_s = STARTED_WAIT_S if is_started else self._settings.wait_s
        arrivals = self._gather(wait_s)
        whole = next((frame for frame, _ in arrivals if frame.valid.all()), None)
        if whole is not None:
            hsi = find_hsi(whole.data[: 1 << 16].tobytes(), self._source.name)
            # The configuration does not say how long the headers are, and may be wrong that there are any.
            if (header_bytes := hsi.header_bytes if hsi else 0) != self._framing.header_bytes:
                self._framing = Framing(self._setup, header_bytes)
                self._stream.forget()
                arrivals = self._gather(wait_s)
        return arrivals

    def _gather(self, wait_s: float) -> list[Arrival]:
        rate_hz, arrivals = self._setup.frame_rate_hz, list[Arrival]()
        wanted = max(1, min(PROBE_S * rate_hz, PROBE_BYTES / self._framing.frame_bytes))
        deadline_s = time.monotonic() + wait_s + 2 / rate_hz
        while len(arrivals) < wanted and self._stream.now_s < (
            arrivals[0][1] + 2 * PROBE_S if arrivals else deadline_s
        ):
            arrivals += self._stream.receive()
        if not arrivals:
            raise FlowradarError(self._silence(wait_s))
        return arrivals

    def _silence(self, wait_s: float) -> str:
        counts, rig = self._stream.counts, self._rig
        if counts["received"]:
            return (
                f"only {counts['received']} packets came to {self._place} in {wait_s:g} s, less than a frame of "
                f"{self._framing.frame_bytes} bytes. Is {self._setup.name} the configuration that the board runs?"
            )
        strays = counts["foreign"] + counts["leaping"]
        nothing = f"no data came to {self._place} in {wait_s:g} s{f' but {strays} stray packets' if strays else ''}"
        if rig is None:
            return (
                f"{nothing}. udp:// only listens: start the card and the board first, or use dca1000://. Check the "
                "address, the port and the firewall; ?wait_s=60 waits longer"
            )
        rig.card.take_reports()
        reports = "".join(f" It reports that {report}." for report in sorted(rig.card.reports))
        if rig.board is None:
            advice = "No command port was found, so the board was not started: name its port with --command-port"
            return f"{rig.card} answers, but is silent: {nothing}.{reports} {advice}"
        advice = SILENT_BOARD.format(port=self._settings.data_port)
        return f"{rig.card} and {rig.board} are started, but the card is silent: {nothing}.{reports} {advice}"

    def _describe(self) -> None:
        if self._script is not None:  # The board took this very configuration, so it fits.
            self._source.described = self._source.described.replace(check=False)
        capture = self._framing.judge([frame for frame, _ in self._first], self._source)
        self._coding: Coding = capture.coding
        self.spec, self.timeline = capture.spec, Timeline(capture.spec.frame_rate_hz)
        self.guesses += capture.guesses
        self.warnings += [*self._source.warnings, *capture.warnings]
        if self._rig is None or self._rig.board is None or self._script is None:
            return
        if reason := steering.why_not_steerable(self._script, self._setup, self._rig.board.platform):
            self._rig.facts["not_steerable"] = reason
            return
        self._beams = self._plain_beams = steering.plain_beams(self._script, self._setup)
        column = Column(dtype="complex64", shape=self._beams.weights.shape)
        radar = self.spec.radar.replace(phase_step_deg=steering.STEP_DEG)
        self.spec = self.spec.replace(columns={**self.spec.columns, "tx_weights": column}, radar=radar)

    def _batches(self, arrivals: Iterable[Arrival]) -> Iterator[Batch]:
        for frames, arrival_s in _consecutive(arrivals):
            self.trouble = ""
            yield from self._lost(self.timeline.place(frames[0].number, arrival_s, len(frames)))
            words, valid = zip(*map(self._framing.unpack, frames), strict=True)
            data = words[0][None] if len(words) == 1 else np.stack(words)
            yield self._with_weights({"data": self._coding.apply(data), "valid": np.stack(valid)})

    def _lost(self, count: int) -> Iterator[Batch]:
        return map(self._with_weights, lost_frames(self.spec, count))

    def _with_weights(self, batch: dict[str, np.ndarray]) -> Batch:
        if self._beams is not None:
            batch["tx_weights"] = np.repeat(self._beams.weights[None], len(batch["data"]), axis=0)
        return batch

    def _be_without_data(self) -> Iterator[Batch]:
        if not self.trouble:
            self.has_ended = 0 < self._setup.frames_configured <= self.timeline.position + 1
            self.trouble = "no data from the card"
            self._stream.forget()
            self.timeline.restart()
        if self.has_ended:
            return
        yield from self._lost(self.timeline.give_up(self._stream.now_s))
        if self._rig is not None and self._stream.now_s > self._retry_at_s:
            self._take_up_again(self._rig)

    def _take_up_again(self, rig: CaptureRig) -> None:
        pause_s = RETRY_S
        try:
            if rig.card.answers(tries=1):
                rig.stop()
                rig.let_go_of_board()
                self._start(rig)
                self._restarts, pause_s = self._restarts + 1, STARTED_WAIT_S
        except FlowradarError as error:
            self.trouble = str(error)
        self._retry_at_s = time.monotonic() + pause_s

    def _steer_board(self, rig: CaptureRig) -> Iterator[Batch]:
        wanted, self._wanted = self._wanted, None
        assert wanted is not None and self._beams is not None
        beams = steering.steered_beams(self._plain_beams, self._setup, wanted, self._settings.shifter_sign)
        if np.abs(beams.weights - wanted).max() > 0.2:
            self.warn(
                "the board cannot do all that the graph asks: it has only the transmitters of channelCfg, on or off"
            )
        if np.array_equal(beams.weights, self._beams.weights):
            return
        rig.stop()
        stopped_s = time.monotonic()
        while self._stream.now_s < stopped_s:
            yield from self._batches(self._stream.receive())
        yield from self._batches(self._stream.flush())
        self._beams, self._framing = beams, replace(self._framing, sent_slots=beams.sent_slots)
        self.timeline.restart()
        self._restarts += 1
        try:
            self._start(rig)
        except FlowradarError as error:
            self.warn(f"steering was given up, and the board runs as configured: {error}")
            self._beams, self._framing = self._plain_beams, replace(self._framing, sent_slots=None)
            self._has_refused_steering = True
            self._take_up_again(rig)


def _consecutive(arrivals: Iterable[Arrival]) -> Iterator[tuple[list[Frame], float]]:
    """Runs of frames without one missing, and when the last of each came."""
    run: list[Frame] = []
    last_s = 0.0
    for frame, arrival_s in arrivals:
        if run and frame.number != run[-1].number + 1:
            yield run, last_s
            run = []
        run.append(frame)
        last_s = arrival_s
    if run:
        yield run, last_s
