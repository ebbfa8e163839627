"""The keys of a radar.json that describe raw FMCW samples, in place of a vendor's configuration or on top of it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from flowradar.engine import Chirp, Radar
from flowradar.errors import FlowradarError
from flowradar.formats.description import Description
from flowradar.formats.setup import Setup
from flowradar.formats.source import Source
from flowradar.formats.ti.boards import board_named
from flowradar.formats.ti.settings import bits_of

SWEEP_KEYS = ("start_frequency_hz", "slope_hz_per_s", "sample_rate_hz")
SHAPE_KEYS = ("samples_per_chirp", "chirps_per_frame", "rx")
CHIRP_KEYS = (
    *SWEEP_KEYS,
    *SHAPE_KEYS,
    *("frame_rate_hz", "carrier_hz", "tx_masks", "bpm_slots", "antennas", "calibration", "range_bias_m", "part"),
)


def chirp_setup(source: Source, configured: Setup | None, is_complex: bool, **known: Any) -> Setup:
    """The radar by the user's keys, else by the configuration, else by what is `known` from the data."""
    described = source.described
    values = {**known, **(keys_of(configured.radar, configured.frame_rate_hz) if configured else {})}
    values |= described.model_dump(include=set(CHIRP_KEYS), exclude_none=True)
    if missing := [key for key in (*SWEEP_KEYS, *SHAPE_KEYS, "frame_rate_hz") if not values.get(key)]:
        raise FlowradarError(
            f"{source.name} holds raw samples, and nothing says how they were taken. Put the radar's configuration "
            "(a .cfg, mmWave Studio's .mmwave.json or _LogFile.txt, Infineon's config.json) beside it or name it with "
            f"--config; or give these in a radar.json or with --radar: {', '.join(missing)}."
        )
    masks = tuple(values.get("tx_masks") or (1,))
    loops, odd = divmod(values["chirps_per_frame"], len(masks))
    pair = values.get("bpm_slots")
    if odd or (pair and (pair[0] == pair[1] or not all(0 <= slot < len(masks) for slot in pair))):
        raise FlowradarError(
            f"{source.name}: chirps_per_frame ({values['chirps_per_frame']}) must be a multiple of the {len(masks)} "
            "slots of tx_masks, and bpm_slots must name two of those."
        )
    chirp = Chirp(
        **{key: values[key] for key in SWEEP_KEYS},
        samples=values["samples_per_chirp"],
        adc_start_s=configured.chirp.adc_start_s if configured else 0.0,
        is_complex=is_complex,
        loops=loops,
        tx_masks=masks,
        bpm_slots=pair,
        layout=configured.chirp.layout if configured and configured.chirp.is_complex == is_complex else "plain",
    )
    radar = (configured.radar if configured else Radar()).replace(
        chirp=chirp, rx=values["rx"], carrier_hz=described.carrier_hz, range_bias_m=values.get("range_bias_m", 0.0)
    )
    base = configured or Setup("radar-json", "radar.json or --radar", radar, values["frame_rate_hz"])
    setup = replace(base, radar=radar, frame_rate_hz=values["frame_rate_hz"])
    if configured is None or (masks, radar.rx) != (configured.chirp.tx_masks, configured.radar.rx):
        _place_on_board(setup, source)
    setup.radar = with_antennas(setup.radar, described, len(masks) * radar.rx, source.name)
    return setup


def _place_on_board(setup: Setup, source: Source) -> None:
    radar, masks = setup.radar.replace(antennas=(), calibration=(), rx_positions=()), setup.chirp.tx_masks
    setup.radar = radar
    if not (name := source.options.board or radar.board):
        if len(masks) * radar.rx > 1 and not source.described.antennas:
            setup.guesses.append(
                "no angles, as the antennas' places are not known; --board or --radar antennas gives them"
            )
        return
    board = board_named(name)
    if radar.rx > len(board.rx) or max(masks).bit_length() > len(board.tx):
        raise FlowradarError(f"{source.name} has more antennas than the {board.name} board.")
    # With BPM, the slot of the difference stands for the second transmitter.
    pair = setup.chirp.bpm_slots
    senders = [bits_of(mask)[-1 if pair and slot == pair[1] else 0] for slot, mask in enumerate(masks)]
    channels = [(tx, rx) for tx in senders for rx in range(radar.rx)]
    signs = tuple((float(board.tx_signs[tx] * board.rx_signs[rx]), 0.0) for tx, rx in channels)
    antennas = tuple((board.tx[tx][0] + board.rx[rx][0], board.tx[tx][1] + board.rx[rx][1]) for tx, rx in channels)
    setup.radar = radar.replace(board=board.name, antennas=antennas, calibration=signs if (-1, 0) in signs else ())


def with_antennas(radar: Radar, described: Description, channels: int, name: str) -> Radar:
    for key in ("antennas", "calibration"):
        if (pairs := getattr(described, key)) is not None:
            if len(pairs) != channels:
                raise FlowradarError(f"{name} has {channels} antenna channels, but {key} lists {len(pairs)}.")
            radar = radar.replace(**{key: pairs})
    return radar


def keys_of(radar: Radar, frame_rate_hz: float) -> dict[str, Any]:
    """The keys that describe this radar."""
    keys: dict[str, Any] = {"frame_rate_hz": frame_rate_hz, "carrier_hz": radar.carrier_hz}
    if chirp := radar.chirp:
        keys |= {key: getattr(chirp, key) for key in (*SWEEP_KEYS, "tx_masks", "bpm_slots")}
        keys |= {"samples_per_chirp": chirp.samples, "chirps_per_frame": chirp.loops * chirp.slots, "rx": radar.rx}
    keys |= {"antennas": radar.antennas, "calibration": radar.calibration, "range_bias_m": radar.range_bias_m}
    return {key: value for key, value in keys.items() if value}
