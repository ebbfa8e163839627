"""A raw LVDS capture as a recording, once its bytes are in order."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.chirp_keys import CHIRP_KEYS, chirp_setup
from flowradar.formats.parts import JoinedPieces, fill, take
from flowradar.formats.setup import Setup
from flowradar.formats.source import Source
from flowradar.formats.ti import fit
from flowradar.formats.ti.hsi import HsiStripper, find_hsi
from flowradar.formats.ti.packet_files import OrderedPackets
from flowradar.formats.ti.words import LAYOUT_NAMES, Coding, find_coding, find_layout, whole_chirps, with_layout

KEYS = (*CHIRP_KEYS, "signal", "layout", "adc_bits", "unsigned", "check")
_PROBE_BYTES, _PROBE_FRAMES, _MAX_PROBE_BYTES = 2**21, 50, 2**24
_JUDGED_WORDS = 2**16
_LANES = 4


@dataclass
class Wire:
    """The bytes that the card sent, in order, with zeros for what was lost."""

    open: Callable[[], io.RawIOBase]
    size: int | None = None
    origin: Callable[[], int] = int
    """How many bytes it had sent before these. Known once some have been read."""
    warnings: Callable[[], list[str]] = list
    """Of the reading so far."""
    details: dict[str, object] = field(default_factory=dict)


def packet_wire(packets: OrderedPackets, **details: object) -> Wire:
    return Wire(lambda: JoinedPieces(packets.pieces()), None, lambda: packets.origin, packets.warnings, details)


def capture_setup(source: Source) -> Setup:
    configured, layout = source.find_setup(), source.described.layout
    is_complex = layout not in ("plain", "lanes_real") if layout else not configured or configured.chirp.is_complex
    setup = chirp_setup(source, configured, is_complex)
    if layout or (is_complex and setup.chirp.layout == "plain"):
        setup.radar = with_layout(setup.radar, layout or "iiqq")
    if setup.raw_fault:
        raise FlowradarError(f"{setup.name}: {setup.raw_fault}.")
    return setup


class Capture(Recording):
    def __init__(self, format: str, source: Source, setup: Setup, wire: Wire) -> None:
        super().__init__(format, setup.spec)
        self._source, self._setup, self._wire = source, setup, wire
        self.guesses += setup.guesses
        self.warnings += [*setup.warnings, *filter(None, [setup.raw_warning])]
        self.details |= {**setup.details, **wire.details}
        self.lanes = list(range(_LANES))
        self.coding = Coding(source.described.adc_bits or setup.adc_bits, bool(source.described.unsigned))
        with wire.open() as stream:
            self._hsi = find_hsi(take(stream, _PROBE_BYTES // 8), source.name)
        self.details["hsi_header"] = self._hsi is not None
        self._check_hsi()
        self._find_lanes()
        words, size = self._probe()
        if size is not None:
            self.frames = size // (2 * setup.frame_words)
        self._judge(words, size)
        self.spec = setup.spec.replace(radar=setup.radar.replace(full_scale=2.0 ** (self.coding.bits - 1)))
        self.details |= {"layout": setup.chirp.layout, "adc_bits": self.coding.bits}
        if self.frames is not None and size is not None:
            self._warn_of_rest(size % (2 * setup.frame_words))
            if setup.frames_configured not in (0, self.frames):
                self.warnings.append(
                    f"the capture holds {self.frames} frames ({size:,} bytes), but {setup.name} asks for "
                    f"{setup.frames_configured} ({2 * setup.frame_words * setup.frames_configured:,} bytes). Unless it "
                    "was stopped early, frameCfg's loops are wrong, and with them every rate"
                )

    def _check_hsi(self) -> None:
        setup = self._setup
        if self._hsi is None:
            return
        self.warnings.append("HSI headers were found and removed. This is untried: no real such file has been read")
        if not (setup.words_before or setup.words_after) and self._hsi.data_bytes % (2 * setup.chirp_words):
            self._refuse(
                f"its HSI headers give {self._hsi.data_bytes:,} bytes a chirp, not {2 * setup.chirp_words:,}. "
                f"It likely has {fit.likely_fields(self._hsi.data_bytes // 2 * setup.chirp.slots, setup)}",
                self._wire.size,
            )

    def _find_lanes(self) -> None:
        """The card stores lanes that carry nothing as zeros."""
        with self._open_lanes() as stream:
            data = take(stream, _PROBE_BYTES // 8)
        used = np.frombuffer(data, "<i2", len(data) // 8 * _LANES).reshape(-1, _LANES).any(axis=0)
        if used.any() and not used.all():
            self.lanes = np.flatnonzero(used).tolist()
            self.guesses.append(f"only {len(self.lanes)} of every four words hold samples, as the others are all zero")

    def _open_lanes(self) -> io.RawIOBase:
        if self._hsi is None:
            return self._wire.open()
        return JoinedPieces(HsiStripper(self._hsi, self._wire.origin()).strip(self._wire.open()))

    def _open(self) -> io.RawIOBase:
        """Nothing but samples, from the start of a frame."""
        stream, origin = self._open_lanes(), self._wire.origin()
        if self._hsi:
            origin = origin // self._hsi.block_bytes * self._hsi.data_bytes
        if len(self.lanes) < _LANES:
            stream, origin = JoinedPieces(_only_lanes(stream, self.lanes)), origin * len(self.lanes) // _LANES
        take(stream, -origin % (2 * self._setup.frame_words))
        return stream

    def _probe(self) -> tuple[np.ndarray, int | None]:
        """The first words, and the size in bytes of them all if that is known."""
        frame_bytes = 2 * self._setup.frame_words
        wanted = max(_PROBE_BYTES, frame_bytes, min(_PROBE_FRAMES * frame_bytes, _MAX_PROBE_BYTES))
        with self._open() as stream:
            data = take(stream, wanted)
        size = None if self._wire.size is None or self._hsi else self._wire.size * len(self.lanes) // _LANES
        return np.frombuffer(data, "<i2", len(data) // 2), len(data) if len(data) < wanted else size

    def _frames_of(self, words: np.ndarray) -> np.ndarray:
        setup = self._setup
        frames = words[: len(words) // setup.frame_words * setup.frame_words].reshape(-1, setup.frame_words)
        frames = frames[:, setup.words_before : setup.frame_words - setup.words_after]
        return frames.reshape(-1, setup.chirp.loops, setup.chirp.slots, setup.chirp_words)

    def _judge(self, words: np.ndarray, size: int | None) -> None:
        setup, described = self._setup, self._source.described
        shape = (-1, setup.chirp.slots, setup.chirp_words)
        loop_words = setup.chirp.slots * setup.chirp_words
        if self.frames == 0:
            loops = words[: len(words) // loop_words * loop_words].reshape(shape)
        else:
            loops = self._frames_of(words).reshape(shape)
        whole = whole_chirps(loops).all(axis=1)
        if whole.any():
            raw = loops[np.flatnonzero(whole)[: max(1, _JUDGED_WORDS // loop_words)]].reshape(-1, setup.chirp_words)
            self._choose_coding(raw)
            self._choose_layout(self.coding.apply(raw))
            if described.check:
                # Across a loss the loops no longer count off the frames, so the longest run without one is judged.
                edges = np.flatnonzero(np.diff(np.concatenate([[0], whole, [0]]))).reshape(-1, 2)
                first, last = edges[np.diff(edges).argmax()]
                first += -first % setup.chirp.loops if last - first > 2 * setup.chirp.loops else 0
                self._check_fit(self.coding.apply(loops[first:last].copy()), size)
        elif self.frames != 0:
            self.warnings.append("the capture starts with nothing but zeros, so its layout could not be checked")
        if self.frames == 0:
            self._refuse("it is shorter than one frame. Check the samples (profileCfg) and loops (frameCfg)", size)

    def _choose_coding(self, raw: np.ndarray) -> None:
        described = self._source.described
        if described.adc_bits is None and described.unsigned is None:
            self.coding = find_coding(raw, self._setup.adc_bits)
            if self.coding != Coding(self._setup.adc_bits):
                self.guesses.append(f"{self.coding}, by their values; --radar adc_bits=N and unsigned=false override")

    def _choose_layout(self, chirps: np.ndarray) -> None:
        setup = self._setup
        if setup.chirp.layout in ("iiqq", "qqii") and self._source.described.layout and setup.chirp.samples % 2:
            raise FlowradarError(f"the layout {setup.chirp.layout} needs an even number of samples in a chirp.")
        if self._source.described.layout:
            return
        layout, reason, doubt = find_layout(chirps, setup.radar, setup.knows_iq_order)
        chosen = f"the layout {layout} ({LAYOUT_NAMES[layout]})"
        if reason and setup.knows_iq_order:
            chosen += f", not {setup.chirp.layout} as {setup.name} implies"
            self.warnings.append(f"read with {chosen}: {reason}")
        self.guesses.append(f"{chosen}, as {reason or 'the data agrees with it'}; --radar layout=NAME overrides")
        self.warnings += filter(None, [doubt])
        if layout in ("iqiq", "qiqi", "plain", "lanes_real"):
            self.guesses[-1] += ". This layout is untried: no real such file has been read"
        setup.radar = with_layout(setup.radar, layout)

    def _check_fit(self, loops: np.ndarray, size: int | None) -> None:
        setup = self._setup
        divides = size is None or size % (2 * setup.frame_words) == 0
        sizes_agree = divides and (self.frames is None or setup.frames_configured in (0, self.frames))
        proof, doubt = fit.find_misfit(loops, setup, sizes_agree)
        if proof:
            self._refuse(proof, size)
        if doubt:
            self.warnings.append(f"the capture may not fit {setup.name}: {doubt}")

    def _refuse(self, why: str, size: int | None) -> None:
        frame_bytes, chirp = 2 * self._setup.frame_words, self._setup.chirp
        held = "" if size is None else f"The capture has {size:,} bytes, or {size / frame_bytes:.6g} frames; "
        raise FlowradarError(
            f"{self._source.name} does not fit {self._setup.name}: {why}. {held}a configured frame has {frame_bytes:,} "
            f"bytes ({chirp.samples} samples, {self._setup.radar.rx} receivers, {chirp.loops * chirp.slots} chirps). "
            "Name the right configuration with --config. If this one is right, add --radar check=false."
        )

    def _warn_of_rest(self, rest_bytes: int) -> None:
        text = (
            f"the last frame is cut short, at {rest_bytes:,} of {2 * self._setup.frame_words:,} bytes, and is left out"
        )
        if rest_bytes and text not in self.warnings:
            self.warnings.append(text)

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        frame_words, chirps, lost = self._setup.frame_words, 0, 0
        frames_per_read = max(1, self.frames_per_read * self.spec.data.row_bytes // (2 * frame_words))
        with self._open() as stream:
            while True:
                words = np.empty(frames_per_read * frame_words, "<i2")
                size = fill(stream, words)
                frames = self._frames_of(words[: size // 2])
                if len(frames):
                    valid = whole_chirps(frames)
                    chirps, lost = chirps + valid.size, lost + valid.size - int(np.count_nonzero(valid))
                    yield {"data": self.coding.apply(np.ascontiguousarray(frames)), "valid": valid}
                if size < words.nbytes:
                    break
        self._warn_of_rest(size % (2 * frame_words))
        self.warnings += self._wire.warnings()
        if lost:
            self.warnings.append(f"{lost:,} of {chirps:,} chirps were lost or hold zeros, and are left out")


def _only_lanes(stream: io.RawIOBase, lanes: list[int]) -> Iterator[bytes]:
    with stream:
        while len(data := take(stream, _PROBE_BYTES)) >= 2 * _LANES:
            yield np.frombuffer(data, "<i2", len(data) // 8 * _LANES).reshape(-1, _LANES)[:, lanes].tobytes()
