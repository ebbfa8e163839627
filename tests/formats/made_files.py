"""Small files of each format, written from the vendors' descriptions and sharing no code with the readers."""

import json
import struct
from functools import reduce
from operator import xor

import numpy as np

from flowradar.engine import InputOptions, decode_chirps
from flowradar.formats import open_recording

LIGHT = 299_792_458.0
BIN_M = LIGHT * 2.5e6 / (2 * 60e12 * 64)
PERSON_M, WALL_M = 12 * BIN_M, 25 * BIN_M


def read_all(path, config=None, board=None, **radar):
    """The recording, once read, with all its data and flags."""
    with open_recording(path, InputOptions(config, board, radar)) as recording:
        chunks = list(recording.chunks())
    data, valid = (np.concatenate([chunk[name] for chunk in chunks]) for name in ("data", "valid"))
    return recording, data, valid


def samples_of(path, **options):
    recording, data, _ = read_all(path, **options)
    return decode_chirps(data, recording.spec.radar)


def cfg_text(samples=64, rx=15, masks=(1, 4), loops=2, adc="2 1", buffer="-1 0 0 1 1", frames=0, period_ms=50, more=""):
    chirps = "".join(f"chirpCfg {k} {k} 0 0 0 0 0 {mask}\n" for k, mask in enumerate(masks))
    return (
        f"sensorStop\nflushCfg\ndfeDataOutputMode 1\nchannelCfg {rx} 7 0\nadcCfg {adc}\nadcbufCfg {buffer}\n"
        f"profileCfg 0 60 7 6 60 0 0 60 1 {samples} 2500 0 0 30\n{chirps}"
        f"frameCfg 0 {len(masks) - 1} {loops} {frames} {period_ms} 1 0\n{more}sensorStart\n"
    )


def room(frames=40, loops=2, slots=2, rx=4, samples=64, gain=1.0, wall_m=WALL_M, seed=0):
    """Whole-numbered complex samples (frame, loop, slot, rx, sample): leakage, a breathing person and a wall."""
    rng = np.random.default_rng(seed)
    hz = 60e9 + 60e12 * (6e-6 + np.arange(samples) / 2.5e6)
    chest_m = PERSON_M + 2e-3 * np.sin(2 * np.pi * 0.25 * np.arange(frames) / 20)
    cube = np.zeros((frames, loops, slots, rx, samples), complex)
    for range_m, size in ((np.full(frames, 0.16), 120), (chest_m, 300), (np.full(frames, wall_m), 200)):
        antennas = np.exp(2j * np.pi * rng.random((slots, rx, 1)))
        cube += gain * size * antennas * np.exp(4j * np.pi * np.outer(range_m, hz) / LIGHT)[:, None, None, None]
    return np.round(cube + 4 * (rng.standard_normal(cube.shape) + 1j * rng.standard_normal(cube.shape)))


def words_of(cube, layout="iiqq"):
    """The words of a DCA1000 file, as integers."""
    i, q = (cube.imag, cube.real) if layout in ("qqii", "qiqi", "lanes_qi") else (cube.real, cube.imag)
    if layout in ("iiqq", "qqii"):
        words = np.stack([i.reshape(-1, 2), q.reshape(-1, 2)], axis=1)
    elif layout in ("iqiq", "qiqi"):
        words = np.stack([i, q], axis=-1)
    elif layout == "plain":
        words = i
    else:
        lanes = [np.pad(part.swapaxes(-1, -2), [(0, 0)] * 4 + [(0, 4 - cube.shape[-2])]) for part in (i, q)]
        words = lanes[0] if layout == "lanes_real" else np.stack(lanes, axis=-2)
    return words.astype(int).ravel()


def bytes_of(cube, layout="iiqq"):
    return words_of(cube, layout).astype("<i2").tobytes()


def capture(folder, data, name="adc_data.bin", **settings):
    (folder / "radar.cfg").write_text(cfg_text(**settings))
    (folder / name).write_bytes(data)
    return folder / name


def datagrams(data):
    """The card's UDP payloads."""
    starts = range(0, len(data), 1456)
    return [struct.pack("<I", k + 1) + at.to_bytes(6, "little") + data[at : at + 1456] for k, at in enumerate(starts)]


def with_file_headers(packets):
    return b"".join(packet[:4] + struct.pack("<I", len(packet) - 10) + packet[4:] for packet in packets)


def _ethernet(payload, port):
    udp = struct.pack(">4H", 1024, port, 8 + len(payload), 0) + payload
    ip = struct.pack(">BBHHHBBH4B4B", 0x45, 0, 20 + len(udp), 0, 0, 64, 17, 0, 127, 0, 0, 1, 127, 0, 0, 1)
    return (bytes(12) + b"\x08\x00" + ip + udp).ljust(60, b"\0")


def pcap(packets, port=4098, order="<"):
    records = [_ethernet(b"other traffic" * 3, 5353), *(_ethernet(packet, port) for packet in packets)]
    body = b"".join(struct.pack(order + "4I", 0, 0, len(record), len(record)) + record for record in records)
    return struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + body


def pcapng(packets):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<2I", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    records = [_ethernet(packet, 4098) for packet in packets]
    blocks = [block(6, struct.pack("<5I", 0, 0, 0, len(record), len(record)) + record) for record in records]
    start = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + block(1, struct.pack("<HHI", 1, 0, 65535))
    return start + b"".join(blocks)


def with_hsi(data, chirp_bytes, on_wire=True, user_data_every=0):
    def header(identity, size):
        rest = 64 + size - 16
        text = struct.pack("<QHH4xHH", identity, rest & 0xFFF, rest >> 12, 0, 32).ljust(52, b"\0").ljust(64, b"\x0f")
        return np.frombuffer(text, "<u2").reshape(-1, 4)[:, [0, 2, 1, 3]].tobytes() if on_wire else text

    blocks = []
    for number, at in enumerate(range(0, len(data), chirp_bytes), 1):
        blocks.append(header(0x0CDA0ADC0CDA0ADC, chirp_bytes) + data[at : at + chirp_bytes])
        if user_data_every and number % user_data_every == 0:
            blocks.append(header(0x09CC0CC909CC0CC9, 1600) + b"\x07" * 1600)
    return b"".join(blocks)


def ti_packet(frame, items, objects=0, platform=0xA6843, short_header=False):
    body = b"".join(struct.pack("<2I", kind, len(payload)) + payload for kind, payload in items)
    size = (36 if short_header else 40) + len(body)
    total = size + -size % 32
    header = bytes([2, 1, 4, 3, 6, 5, 8, 7]) + struct.pack(
        "<7I", 0x03050004, total, platform, frame, 0, objects, len(items)
    )
    return (header + bytes(0 if short_header else 4) + body).ljust(total, b"\x0f")


def lab_packet(frame, profile, phase=0.0, heart=72.0, breathing=15.0, first_bin=8, types=(6, 2)):
    statistics = struct.pack("<2HfI2H", 0, first_bin, 0, 0, first_bin, first_bin + len(profile) - 1)
    statistics += struct.pack("<8f", phase, 0, 0, heart, 0, 0, 0, breathing)
    words = np.stack([profile.real, profile.imag], axis=1).astype("<i2").tobytes()
    return ti_packet(frame, [(types[0], statistics.ljust(128, b"\0")), (types[1], words)], objects=99, platform=0xA1642)


def lab_profiles(frames, rate_hz=20):
    """(frame, 16 bins), with a person in the sixth who breathes 15 times a minute."""
    rng = np.random.default_rng(1)
    profiles = 8 * (rng.standard_normal((frames, 16)) + 1j * rng.standard_normal((frames, 16)))
    phase = 4 * np.sin(2 * np.pi * 0.25 * np.arange(frames) / rate_hz)
    profiles[:, 4:7] += np.outer(np.exp(1j * phase), [1500, 4000, 1500])
    return np.round(profiles)


def mr60bha2_message(number, kind, payload):
    header = struct.pack(">BHHH", 1, number, len(payload), kind)
    return header + bytes([reduce(xor, header) ^ 255]) + payload + bytes([reduce(xor, payload) ^ 255])


def mr60bha2_messages(phases):
    pairs = [((0x0A13, struct.pack("<3f", phase, 0, 0)), (0x0A15, struct.pack("<f", 66))) for phase in phases]
    return [mr60bha2_message(k, *message) for k, message in enumerate(each for pair in pairs for each in pair)]


def mr60bha1_message(kind, payload):
    body = b"SY" + struct.pack(">2H", kind, len(payload)) + payload
    return body + bytes([sum(body) & 255]) + b"TC"


def xethru_baseband(profiles, first_counter=100):
    about = struct.pack("<I4f", profiles.shape[1], 0.0514, 2.916e9, 7.29e9, 0.4)
    rows = (np.concatenate([row.real, row.imag]).astype("<f4").tobytes() for row in profiles)
    return [struct.pack("<I", first_counter + k) + about + row for k, row in enumerate(rows)]


def xethru_datafloat(rows):
    return b"".join(struct.pack("<3I", 0, k + 1, len(row)) + row.astype("<f4").tobytes() for k, row in enumerate(rows))


def xethru_meta(frames, record_bytes, rate_hz):
    entries = (struct.pack("<BI3QI", 1, 2, record_bytes, 0, 0, round(1e3 * k / rate_hz)) for k in range(frames))
    start = (b"\xd3\xc2\xb1\xa0" + struct.pack("<IQ", 13, 1_600_000_000_000)).ljust(85, b"\0")
    return start + struct.pack("<I", 4) + b"name" + bytes(4) + b"".join(entries)


def wav(iq, rate_hz=1000, width=2):
    scaled = np.round(np.stack([iq.real, iq.imag], axis=1) * 2 ** (8 * width - 1)).astype("<i4")
    data = (scaled + 128 * (width == 1)).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, rate_hz, 2 * width * rate_hz, 2 * width, 8 * width)
    body = b"WAVE" + layout + b"LIST\3\0\0\0abc\0" + struct.pack("<4sI", b"data", len(data)) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body


INFINEON_SHAPE = {
    **{"start_frequency_Hz": 60e9, "end_frequency_Hz": 61.536e9, "sample_rate_Hz": 2.5e6, "mimo_mode": "off"},
    **{"num_samples_per_chirp": 64, "num_chirps_per_frame": 2, "frame_repetition_time_s": 0.05},
    **{"rx_antennas": [1, 2, 3], "tx_antennas": [1]},
}


def infineon_folder(folder, frames=20):
    """Returns the counts (frame, rx, chirp, sample)."""
    sensor = folder / "RadarIfxAvian_00"
    sensor.mkdir(parents=True)
    counts = (room(frames, slots=1, rx=3).real[:, :, 0].swapaxes(1, 2) + 1700).astype(np.uint16)
    np.save(sensor / "radar.npy", counts)
    (sensor / "config.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": INFINEON_SHAPE}}))
    return counts


def infineon_text(counts):
    header = {
        **{"Mask_Rx_Antennas": 7, "Are_Rx_Antennas_Interleaved": 1, "Data_Format_Enum": 0},
        **{"Lower_RF_Frequency_kHz": "6e+07", "Upper_RF_Frequency_kHz": "6.1536e+07", "Sampling_Frequency_kHz": 2500},
        **{"Chirps_per_Frame": 2, "Samples_per_Chirp": 64, "Frame_Period_sec": 0.05},
    }
    lines = [f"# {key} = {value}" for key, value in header.items()]
    for number, frame in enumerate(counts):
        lines += [f"# Frame_Number = {number}", *(f"{count / 4095:.6f}" for count in frame.transpose(1, 2, 0).ravel())]
    return "\n".join(lines) + "\n"


def acconeer(path, sweeps, ticks, subsweeps, **sensor):
    import h5py

    lengths = [each["num_points"] for each in subsweeps]
    metadata = {"base_step_length_m": 0.0025, "subsweep_data_length": lengths}
    metadata["subsweep_data_offset"] = np.cumsum([0, *lengths[:-1]]).tolist()
    with h5py.File(path, "w") as file:
        file["generation"], file["server_info"] = "a121", json.dumps({"ticks_per_second": 10**6})
        settings = {"frame_rate": None, "sweep_rate": None, "subsweeps": subsweeps, **sensor}
        file["session/session_config"] = json.dumps({"groups": [{"1": settings}]})
        entry = file.create_group("session/group_0/entry_0")
        entry["sensor_id"], entry["metadata"], entry["result/tick"] = 1, json.dumps(metadata), ticks
        entry["result/frame"] = np.rec.fromarrays([sweeps.real, sweeps.imag], dtype=[("real", "<i2"), ("imag", "<i2")])
        entry["result/data_saturated"] = np.zeros(len(ticks), bool)
