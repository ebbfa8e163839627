"""Checks a configuration against the rhythm of the packets, for a board that something else has started.

Nothing in the stream marks a frame. But a radar is idle for most of each period, so packets come in bursts; and the
card holds back a packet that is not full, so the first packet of a burst holds the border between two frames.
"""

from __future__ import annotations

import numpy as np

from flowradar.formats.dca1000_packets import PAYLOAD_BYTES

BURSTS = 24
IDLE_S = 0.002


class Bursts:
    def __init__(self) -> None:
        self._starts: list[tuple[int, float]] = []

    @property
    def is_complete(self) -> bool:
        return len(self._starts) == BURSTS

    def add(self, byte_count: int, arrival_s: float, pause_s: float) -> None:
        if pause_s > IDLE_S and not self.is_complete:
            self._starts.append((byte_count, arrival_s))

    def fault(self, frame_bytes: int, frame_rate_hz: float) -> str | None:
        """What is wrong, if the packets come in one burst each period and so can tell."""
        counts, times_s = np.array(self._starts).T
        sizes = np.diff(counts)
        is_regular = np.ptp(sizes) <= PAYLOAD_BYTES and np.all(np.abs(np.diff(times_s) * frame_rate_hz - 1) < 0.3)
        if not is_regular:
            return None
        if abs(sizes.mean() - frame_bytes) > PAYLOAD_BYTES / 4:
            return (
                f"the card sends about {sizes.mean():.0f} bytes a frame, but the configuration makes {frame_bytes}. "
                "It is not the one that the board runs: compare the samples, loops, chirps and receivers"
            )
        if np.all(-counts % frame_bytes > PAYLOAD_BYTES):
            return (
                "the card began to record in the middle of a frame, so frames are cut at the wrong place. Start the "
                "card before the sensor, as dca1000:// does when it has the board's command port"
            )
        return None
