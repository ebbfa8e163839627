"""The .raw.txt of Infineon's older Radar GUI: a `name = value` header, then each frame after a marker."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from flowradar.engine import Recording, adc_spec
from flowradar.errors import FlowradarError
from flowradar.formats.chirp_keys import chirp_setup
from flowradar.formats.infineon_settings import KEYS, signed_words, sweep_setup
from flowradar.formats.source import Format, Source
from flowradar.formats.text import decode, open_text
from flowradar.formats.ti.settings import bits_of

_SETTING = re.compile(r"^[^\w\n]{0,9}(\w+) *= *(\d{1,12}(?:\.\d{0,20})?(?:[eE][-+]?\d\d?)?)[ \t]*$", re.MULTILINE)
_SAMPLE = re.compile(r"\s*-?\d+\.?\d*([eE][-+]?\d+)?\s*")


class InfineonText(Recording):
    def __init__(self, source: Source) -> None:
        header = {key: float(value) for key, value in _SETTING.findall(decode(source.head))}
        if (
            header.get("Data_Format_Enum", 0)
            or header.get("Chirp_Shape_Enum", 0)
            or not header.get("Modulation_Type_Enum", 1)
        ):
            raise FlowradarError(f"{source.name}: of Infineon's .raw.txt, only real samples of up-chirps can be read.")
        try:
            setup = sweep_setup(
                source.name,
                (header["Lower_RF_Frequency_kHz"] * 1e3, header["Upper_RF_Frequency_kHz"] * 1e3),
                header["Sampling_Frequency_kHz"] * 1e3,
                (int(header["Chirps_per_Frame"]), int(header["Samples_per_Chirp"])),
                [bit + 1 for bit in bits_of(int(header["Mask_Rx_Antennas"]))],
                header["Frame_Period_sec"],
            )
        except KeyError as error:
            raise FlowradarError(f"{source.name}: its header lacks {error}.") from None
        setup = chirp_setup(source, setup, is_complex=False)
        chirp = setup.chirp.replace(layout="lanes_real" if header.get("Are_Rx_Antennas_Interleaved", 1) else "plain")
        super().__init__("infineon-text", adc_spec(setup.frame_rate_hz, setup.radar.replace(chirp=chirp)))
        self._source = source
        self.guesses += setup.guesses
        self.warnings.append("Infineon's .raw.txt is untried: no real one has been read")

    def _runs(self, size: int) -> Iterator[list[float]]:
        """The runs of numbers between other lines."""
        run: list[float] = []
        with open_text(self._source.path) as file:
            while line := file.readline(1000):
                if _SAMPLE.fullmatch(line):
                    run += [float(line)] * (len(run) <= size)
                elif run and line.strip():
                    yield run
                    run = []
        yield from [run] if run else []

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        shape, frames, damaged = self.spec.data.shape, 0, 0
        size = int(np.prod(shape))
        for run in self._runs(size):
            is_whole = len(run) == size
            frames, damaged = frames + 1, damaged + (not is_whole)
            if damaged > 1 + frames / 2:
                raise FlowradarError(
                    f"{self._source.name}: its frames do not have the {size} samples that its header gives."
                )
            words = signed_words(np.array(run)) if is_whole else np.zeros(size, np.int16)
            yield {"data": words.reshape(1, *shape), "valid": np.full((1, *shape[:2]), is_whole)}
        if damaged:
            self.warnings.append(f"{damaged} of {frames} frames are cut short or damaged, and are gaps")


def recognises(source: Source) -> bool:
    return source.is_text and b"Lower_RF_Frequency_kHz" in source.head[:4096]


FORMAT = Format("infineon-text", recognises, InfineonText, KEYS)
