import numpy as np
import pytest

from flowradar.formats.dca1000_packets import FrameAssembler


def stream(frame_bytes, frames, seed=0):
    data = np.random.default_rng(seed).integers(1, 256, frame_bytes * frames, dtype=np.uint8)
    return data, [(at, data[at : at + 1456].tobytes()) for at in range(0, len(data), 1456)]


def assembled(packets, frame_bytes, chirp_bytes, **options):
    assembler = FrameAssembler(frame_bytes, chirp_bytes, **options)
    for count, payload in packets:
        assembler.add(count, payload)
    assembler.flush()
    return list(assembler.ready), assembler.counts


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("chirp_bytes", "chirps"), [(256, 1), (2048, 2), (1456, 3), (1024, 48)])
def test_exactly_the_chirps_that_came_whole_are_valid_and_right(chirp_bytes, chirps, seed):
    rng, frame_bytes = np.random.default_rng(seed), chirp_bytes * chirps
    data, packets = stream(frame_bytes, 300_000 // frame_bytes, seed)
    is_kept = (rng.random(len(packets)) > 0.05) | np.isin(np.arange(len(packets)), (0, len(packets) - 1))
    sent = np.repeat(np.flatnonzero(is_kept), rng.choice([1, 2], is_kept.sum(), p=[0.9, 0.1]))
    order = sent[np.argsort(sent + rng.uniform(0, 8, len(sent)) * (sent > 0))]
    frames, counts = assembled([packets[k] for k in order], frame_bytes, chirp_bytes)

    came = np.repeat(is_kept, 1456)[: len(data)].reshape(-1, chirps, chirp_bytes)
    assert [frame.number for frame in frames] == np.flatnonzero(came.any(axis=(1, 2))).tolist()
    for frame in frames:
        assert np.array_equal(frame.valid, came[frame.number].all(axis=1))
        assert np.array_equal(frame.data, data.reshape(-1, frame_bytes)[frame.number] * came[frame.number].ravel())
    assert (counts.received, counts.lost) == (is_kept.sum(), (~is_kept).sum())
    assert (counts.repeated, counts.leaping) == (len(sent) - is_kept.sum(), 0)


@pytest.mark.parametrize("place", [0, 1, 20])
@pytest.mark.parametrize("leap", [100_000, 2**47])
def test_one_packet_whose_count_leaps_costs_nothing(place, leap):
    data, packets = stream(4096, 30)
    packets.insert(place, (leap + 1456 * place, bytes(1456)))
    frames, counts = assembled(packets, 4096, 2048)
    whole = [frame for frame in frames if frame.valid.all()]
    # Before anything else agrees with it, the very first packet is as doubtful as the one that leaps.
    assert len(whole) == 30 - (place == 1)
    assert all(np.array_equal(frame.data, data.reshape(-1, 4096)[frame.number]) for frame in whole)
    assert counts.leaping == 1 + (place == 1)


def test_a_long_loss_is_believed_only_within_the_limit():
    _, packets = stream(4096, 400)
    gapped = packets[:90] + packets[900:]
    frames, counts = assembled(gapped, 4096, 2048)
    assert frames[-1].number == 399 and counts.lost == 810
    frames, counts = assembled(gapped, 4096, 2048, max_leap_bytes=1_000_000)
    assert frames[-1].number < 32 and counts.leaping == len(packets) - 900


def test_a_stream_that_is_joined_midway_begins_with_a_whole_frame():
    data, packets = stream(4096, 60)
    frames, counts = assembled(packets[100:], 4096, 2048)
    assert [frame.number for frame in frames] == list(range(36, 60)) and counts.lost == counts.repeated == 0
    assert np.array_equal(np.concatenate([frame.data for frame in frames]), data[36 * 4096 :])


def test_a_large_frame_whose_packets_come_in_any_order_is_whole():
    data, packets = stream(128 * 1456, 4)
    order = np.random.default_rng(0).permuted(np.arange(4 * 128).reshape(4, -1), axis=1).ravel()
    frames, counts = assembled([packets[k] for k in order], 128 * 1456, 1456, patience_packets=128)
    assert np.array_equal(np.concatenate([frame.data for frame in frames]), data) and counts.lost == 0
