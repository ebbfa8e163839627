"""An Infineon BGT60 recording, as the Fusion GUI and ifxdaq save it: radar.npy beside its config.json."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.npy import MAGIC, npy_arrays
from flowradar.formats.chirp_keys import chirp_setup
from flowradar.formats.clock import GapFiller, numbers_by_arrival
from flowradar.formats.configuration import kind_of, kind_of_neighbour
from flowradar.formats.infineon_settings import KEYS, signed_words
from flowradar.formats.source import Format, Source
from flowradar.formats.table import open_table
from flowradar.formats.text import read_json


def recognises(source: Source) -> bool:
    if not source.head.startswith(MAGIC) or source.described.axes:
        return False
    config = source.options.config
    return (kind_of(Path(config)) if config else kind_of_neighbour(source.path, "config.json")) == "infineon-json"


class InfineonRecording(Recording):
    def __init__(self, source: Source) -> None:
        setup = chirp_setup(source, source.find_setup(), is_complex=False)
        self._name, self._array = source.name, next(iter(npy_arrays(source.path, source.warnings.append).values()))
        shape, expected = self._array.shape, (setup.radar.rx, setup.chirp.loops, setup.chirp.samples)
        if shape[1:] != expected or not shape[0] or self._array.dtype.kind not in "iuf":
            raise FlowradarError(
                f"{source.name} does not fit {setup.name}: it holds {self._array.dtype} in the shape {shape}, not real "
                f"frames of {expected} (rx_antennas, num_chirps_per_frame, num_samples_per_chirp)."
            )
        super().__init__("infineon", setup.spec, shape[0])
        self.guesses += setup.guesses
        self._numbers: np.ndarray | None = None
        self._read_times(source.path)

    def _read_times(self, path: Path) -> None:
        """ifxdaq stamps each frame on arrival. The radar's own clock is steadier, so the stamps only reveal losses."""
        try:
            if (stamps := path.with_name("radar_timestamp.csv")).is_file():
                times_s = open_table(stamps).numbers()[:, 0].real
                if len(times_s) >= self._array.shape[0] and np.isfinite(times_s).all():
                    self._numbers = numbers_by_arrival(times_s[: self._array.shape[0]], 1 / self.spec.frame_rate_hz)
                    self.start_unix_s, self.frames = float(times_s[0]), int(self._numbers[-1]) + 1
                    return
                self.warnings.append(f"{stamps.name} lacks a stamp for some frames, and is not used")
            if (meta := path.resolve().parent.with_name("meta.json")).is_file():
                moment = datetime.fromisoformat(read_json(meta)["date_captured"])
                self.start_unix_s = moment.timestamp() if moment.tzinfo else None
        except (FlowradarError, KeyError, TypeError, ValueError) as error:
            self.warnings.append(f"the recording's time is not known: {error}")

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        filler, start = GapFiller(self.spec, self._name), 0
        for block in self._array.blocks(self._name):
            rows, start = np.arange(start, start + len(block)), start + len(block)
            words = signed_words(block).swapaxes(1, 2).reshape(-1, *self.spec.data.shape)
            yield from filler.fill(rows if self._numbers is None else self._numbers[rows], words)
        self.warnings += filler.warnings()


FORMAT = Format("infineon", recognises, InfineonRecording, KEYS)
