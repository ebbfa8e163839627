"""Checks a configuration against the rhythm of the packets, for a board that something else has started.

Nothing in the stream marks a frame. But a radar is idle for most of each period, so packets come in bursts; and the
card holds back a packet that is not full, so the first packet of a burst holds the border between two frames.
"""

from __future__ import annotations

import numpy as np

from flowradar.formats.dca1000_packets import PAYLOAD_BYTES

BURSTS = 24
IDLE_S = 0.002
JUDGED_S = 10.0


class Bursts:
    def __init__(self) -> None:
        self._starts: list[tuple[int, float]] = []
        self._first: tuple[int, float] | None = None
        self._bytes = self._span_s = 0.0

    @property
    def is_complete(self) -> bool:
        return self._span_s > JUDGED_S

    def add(self, byte_count: int, arrival_s: float, pause_s: float) -> None:
        self._first = self._first or (byte_count, arrival_s)
        self._bytes, self._span_s = byte_count - self._first[0], arrival_s - self._first[1]
        if pause_s > IDLE_S and len(self._starts) < BURSTS:
            self._starts.append((byte_count, arrival_s))

    def fault(self, frame_bytes: int, frame_rate_hz: float) -> str | None:
        counts, times_s = np.array(self._starts).reshape(-1, 2).T
        sizes, periods = np.diff(counts), np.diff(times_s) * frame_rate_hz
        is_regular = len(counts) == BURSTS and np.ptp(sizes) <= PAYLOAD_BYTES and np.all(np.abs(periods - 1) < 0.3)
        # Without one burst each period, only the mean pace can tell, and less finely.
        sent_bytes = sizes.mean() if is_regular else self._bytes / (self._span_s * frame_rate_hz)
        if abs(sent_bytes - frame_bytes) > (PAYLOAD_BYTES / 4 if is_regular else 0.15 * frame_bytes):
            return (
                f"the card sends about {sent_bytes:.0f} bytes in a frame's time, but the configuration makes "
                f"{frame_bytes}. Unless this is a playback at another speed, it is not the one that the board runs, "
                "and every rate is wrong: compare the loops, the frame period, the samples and the receivers"
            )
        if is_regular and np.all(-counts % frame_bytes > PAYLOAD_BYTES):
            return (
                "the card began to record in the middle of a frame, so frames are cut at the wrong place. Start the "
                "card before the sensor, as dca1000:// does when it has the board's command port"
            )
        return None
