"""From a TI chip's settings and its board to the radar that the engine knows."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from flowradar.engine import Chirp, Radar
from flowradar.engine.radar import Layout, Position
from flowradar.errors import FlowradarError
from flowradar.formats.setup import Setup
from flowradar.formats.ti.boards import BOARDS, Board, board_named, match_board
from flowradar.formats.ti.settings import Profile, Settings, Subframe, bits_of

MAX_SLOTS = 64


@dataclass(frozen=True)
class _Slot:
    profile: Profile
    tx_mask: int
    inverted_tx: int


def ti_setup(settings: Settings, board: str | None = None, subframe: int | None = None) -> Setup:
    """The radar of one subframe: the first that is streamed, unless another is named."""
    name, subframes = settings.name, settings.subframes
    period_s = sum(each.period_s for each in subframes)
    if period_s <= 0:
        raise FlowradarError(f"{name}: the frame period is {period_s * 1e3:g} ms; it must be above 0.")
    if not 0 < settings.rx_mask < 16:
        raise FlowradarError(f"{name}: the receiver mask is {settings.rx_mask}; it must be from 1 to 15.")
    streamed = [index for index, each in enumerate(subframes) if each.is_streamed]
    chosen = streamed[0] if subframe is None else subframe
    if chosen not in streamed:
        raise FlowradarError(f"{name} streams the subframes {streamed}, not {chosen}.")
    setups = {index: _subframe_setup(settings, subframes[index], 1 / period_s, board) for index in streamed}
    setup = setups[chosen]
    if len(subframes) > 1:
        setup.details["subframes"] = [_summary(each) for each in setups.values()]
        before = sum(setups[index].frame_words for index in streamed if index < chosen)
        after = sum(setups[index].frame_words for index in streamed if index > chosen)
        setup = replace(setup, words_before=before, words_after=after)
        if subframe is None:
            setup.guesses.append(f"subframe {chosen} of {len(subframes)} is used; --radar part=N picks another")
    return setup


def _summary(setup: Setup) -> dict[str, Any]:
    chirp = setup.chirp
    return {
        "samples_per_chirp": chirp.samples,
        "chirps_per_frame": chirp.loops * chirp.slots,
        "range_resolution_m": chirp.range_resolution_m,
        "tx_masks": list(chirp.tx_masks),
    }


def _subframe_setup(settings: Settings, subframe: Subframe, frame_rate_hz: float, board: str | None) -> Setup:
    slots = _slots(settings, subframe)
    profile, bpm_slots = slots[0].profile, _bpm_slots(slots)
    chirp = Chirp(
        start_frequency_hz=profile.start_hz,
        slope_hz_per_s=profile.slope_hz_per_s,
        sample_rate_hz=profile.sample_rate_hz or 1e-9,
        samples=profile.samples,
        adc_start_s=profile.adc_start_s,
        is_complex=settings.is_complex,
        loops=subframe.loops * len(subframe.chirps) // len(slots),
        tx_masks=tuple(slot.tx_mask for slot in slots),
        bpm_slots=bpm_slots,
        layout=_layout(settings),
    )
    details = {
        "adc_bits": settings.adc_bits,
        "sample_swap": None if settings.q_first is None else int(settings.q_first),
        "rx_interleaved": settings.rx_interleaved,
        "lanes": settings.lanes,
        "hsi_header": settings.hsi_header,
        "frames_configured": settings.frames or None,
        "tx_phase_deg": profile.tx_phase_deg if profile.tx_phase_word else None,
        **settings.details,
    }
    setup = Setup(
        settings.format,
        settings.name,
        Radar(rx=settings.rx_mask.bit_count(), chirp=chirp, full_scale=2 ** (settings.adc_bits - 1)),
        frame_rate_hz,
        settings.adc_bits,
        knows_iq_order=settings.q_first is not None,
        is_in_bursts=0 < (profile.period_s or 0) * chirp.loops * chirp.slots * frame_rate_hz < 0.5,
        frames_configured=settings.frames,
        guesses=list(settings.guesses),
        warnings=list(settings.warnings),
        details={key: value for key, value in details.items() if value is not None},
    )
    if settings.has_chirp_quality:
        setup.raw_fault = "lvdsStreamCfg mixes CP and CQ blocks into the samples: capture again with data format 1"
    if re.search("294|6432", settings.platform):
        setup.raw_warning = f"raw captures of the {settings.platform} are untried: no real one has been read"
    _place_antennas(setup, settings, slots, board)
    return setup


def _slots(settings: Settings, subframe: Subframe) -> list[_Slot]:
    """The shortest pattern of chirps that the subframe repeats."""
    slots = []
    for index in subframe.chirps:
        if (entry := settings.chirps.get(index)) is None:
            raise FlowradarError(f"{settings.name}: the frame uses chirp {index}, which no chirpCfg defines.")
        number = entry.profile if subframe.forced_profile is None else subframe.forced_profile
        if (profile := settings.profiles.get(number)) is None:
            raise FlowradarError(f"{settings.name}: chirp {index} uses profile {number}, which no profileCfg defines.")
        if not 0 <= entry.tx_mask < 16:
            raise FlowradarError(f"{settings.name}: chirp {index} has the TX mask {entry.tx_mask}; the most is 15.")
        start_hz, slope = profile.start_hz + entry.extra_start_hz, profile.slope_hz_per_s + entry.extra_slope_hz_per_s
        profile = replace(profile, start_hz=start_hz, slope_hz_per_s=slope)
        slots.append(_Slot(profile, entry.tx_mask, settings.inverted_tx.get(index, 0) & entry.tx_mask))
    if len({(slot.profile.samples, slot.profile.sample_rate_hz, slot.profile.slope_hz_per_s) for slot in slots}) > 1:
        raise FlowradarError(
            f"{settings.name} mixes chirps of different slopes or lengths in one frame, which cannot be read. "
            "Use one profile, or a subframe for each."
        )
    if not any(slot.tx_mask for slot in slots):
        raise FlowradarError(f"{settings.name}: no chirp of the frame has a transmitter on.")
    # Chirps that several transmitters send may differ by phase shifts that the file does not show.
    sizes = [len(slots)] if len(slots) <= 8 and slots[0].tx_mask.bit_count() > 1 else range(1, MAX_SLOTS + 1)
    for size in sizes:
        if slots == slots[:size] * (len(slots) // size):
            return slots[:size]
    raise FlowradarError(
        f"{settings.name}: the chirps of a frame do not repeat within {MAX_SLOTS}, which is the limit."
    )


def _bpm_slots(slots: list[_Slot]) -> tuple[int, int] | None:
    for difference, slot in enumerate(slots):
        plain = replace(slot, inverted_tx=0)
        if slot.tx_mask.bit_count() == 2 and slot.inverted_tx.bit_count() == 1 and plain in slots:
            return slots.index(plain), difference
    return None


def _layout(settings: Settings) -> Layout:
    has_four_lanes = settings.lanes == 4 or (
        not settings.lanes and re.search("1[24](xx|43)|22(xx|43)", settings.platform)
    )
    if has_four_lanes or settings.rx_interleaved:
        return "lanes_real" if not settings.is_complex else "lanes_qi" if settings.q_first else "lanes_iq"
    return "plain" if not settings.is_complex else "qqii" if settings.q_first else "iiqq"


def _choose_board(settings: Settings, transmitters: int) -> tuple[Board, str]:
    """The likeliest board, and why."""
    for board in BOARDS.values():
        if settings.antennas == [(x + u, y + v) for x, y in board.tx for u, v in board.rx]:
            return board, "antGeometry describes it"
    if (named := match_board(settings.platform)) and len(named.tx) >= transmitters:
        return named, f"the platform is {settings.platform}"
    if transmitters > 3:
        return BOARDS["2944"], "there are four transmitters"
    if len(settings.calibration) == 8 and transmitters <= 2:
        return BOARDS["1642"], "eight channels are calibrated"
    is_60_ghz = any(profile.start_hz < 70e9 for profile in settings.profiles.values())
    return BOARDS["isk" if is_60_ghz else "boost"], "the configuration names none"


def _place_antennas(setup: Setup, settings: Settings, slots: list[_Slot], board_name: str | None) -> None:
    senders = [bits_of(slot.tx_mask) for slot in slots]
    if (pair := setup.chirp.bpm_slots) is not None:
        inverted = slots[pair[1]].inverted_tx
        senders[pair[0]], senders[pair[1]] = bits_of(slots[pair[1]].tx_mask ^ inverted), bits_of(inverted)
    receivers, transmitters = bits_of(settings.rx_mask), max(setup.chirp.tx_masks).bit_length()
    if board_name:
        board = board_named(board_name)
    else:
        board, reason = _choose_board(settings, transmitters)
        label = "BOOST and ISK" if board.name in ("isk", "boost") else board.name.upper()
        setup.guesses.append(f"the antenna layout of the {label} board, as {reason}; --board names another")
    if transmitters > len(board.tx) or receivers[-1] >= len(board.rx):
        raise FlowradarError(
            f"{settings.name} uses TX{transmitters - 1} and RX{receivers[-1]}, but the {board.name} board has "
            f"{len(board.tx)} transmitters and {len(board.rx)} receivers. Name the right one with --board."
        )
    if not board.is_verified:
        setup.warnings.append(f"the antenna layout of the {board.name} board is untried: check angles on a reflector")

    antennas: list[Position] = [
        (sum(board.tx[tx][0] for tx in group) / len(group) + x, sum(board.tx[tx][1] for tx in group) / len(group) + y)
        for group in senders
        for x, y in (board.rx[rx] for rx in receivers)
        if group
    ]
    channels = len(slots) * len(receivers)
    if not board_name and len(settings.antennas) == channels and not reason.startswith("antGeometry"):
        antennas, setup.guesses[-1] = settings.antennas, "the antenna layout that antGeometry gives"
    elif len(slots) > 1 and (any(len(group) != 1 for group in senders) or len({s.profile for s in slots}) > 1):
        antennas = []
        setup.warnings.append("the chirps of a loop do not form one antenna array, so there are no angles")
    factors = _factors(setup, settings, board, [((group or [0])[0], rx) for group in senders for rx in receivers])
    setup.radar = setup.radar.replace(
        board=board.name,
        tx_positions=tuple((float(x), float(y)) for x, y in board.tx),
        rx_positions=tuple((float(board.rx[rx][0]), float(board.rx[rx][1])) for rx in receivers),
        antennas=tuple(antennas),
        calibration=tuple((f.real, f.imag) for f in factors) if any(f != 1 for f in factors) else (),
        range_bias_m=settings.range_bias_m,
    )


def _factors(setup: Setup, settings: Settings, board: Board, channels: list[tuple[int, int]]) -> list[complex]:
    """A factor for each (tx, rx). Receivers' signs may be in the calibration, antPhaseRot, both or neither."""
    places = [tx * len(board.rx) + rx for tx, rx in channels]
    if any(factor != 1 for factor in settings.calibration):
        if all(place < len(settings.calibration) and 1e-3 < abs(settings.calibration[place]) < 1e3 for place in places):
            return [settings.calibration[place] for place in places]
        setup.warnings.append("compRangeBiasAndRxChanPhase lacks a usable factor for some antenna, and is not applied")
    if len(settings.antenna_signs) == len(channels) and -1 in settings.antenna_signs:
        return [complex(-1 if sign < 0 else 1) for sign in settings.antenna_signs]
    return [complex(board.tx_signs[tx] * board.rx_signs[rx]) for tx, rx in channels]
