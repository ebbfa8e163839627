"""Blocks, streams and the scheduler. Imports pyarrow only where data flows (`arrow`, `scheduler`)."""

from flowradar.engine.block import Block, Chunks, Context, Outputs, Port, ResultsBlock, SourceBlock, Specs
from flowradar.engine.chunk import Chunk, Row, Rows
from flowradar.engine.frozen import Frozen
from flowradar.engine.kinds import (
    ANY,
    NOBODY,
    RESULTS,
    SIGNALS,
    WINDOWS,
    Event,
    State,
    adc_spec,
    signal_spec,
    steering_spec,
    table_spec,
    window_spec,
)
from flowradar.engine.radar import LIGHT_M_PER_S, Chirp, Radar, decode_chirps
from flowradar.engine.recording import InputOptions, Recording
from flowradar.engine.sliding import Slider, Window, check_step, frames_before, padded, window_samples
from flowradar.engine.spec import Axis, Column, Spec
from flowradar.engine.windowed import (
    PerPerson,
    RateEstimator,
    WindowBlock,
    check_band,
    filled_samples,
    reason_for_blank,
)

__all__ = [
    "ANY",
    "Axis",
    "Block",
    "Chirp",
    "Chunk",
    "Chunks",
    "Column",
    "Context",
    "Event",
    "Frozen",
    "InputOptions",
    "LIGHT_M_PER_S",
    "NOBODY",
    "Outputs",
    "PerPerson",
    "Port",
    "RESULTS",
    "Radar",
    "RateEstimator",
    "Recording",
    "ResultsBlock",
    "Row",
    "Rows",
    "SIGNALS",
    "Slider",
    "SourceBlock",
    "Spec",
    "Specs",
    "State",
    "WINDOWS",
    "Window",
    "WindowBlock",
    "adc_spec",
    "check_band",
    "check_step",
    "decode_chirps",
    "filled_samples",
    "frames_before",
    "padded",
    "reason_for_blank",
    "signal_spec",
    "steering_spec",
    "table_spec",
    "window_samples",
    "window_spec",
]
