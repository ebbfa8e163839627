"""Cut, corrupt and pad each format: the result is data or one message, in bounded work and memory."""

import io
import json
import os
import struct
import tracemalloc

import made_files as made
import numpy as np
import pytest

from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.formats import open_recording
from flowradar.inspection.facts import recording_facts

ROUNDS = int(os.environ.get("FLOWRADAR_DAMAGE_ROUNDS", "15"))
MAX_BYTES_READ, MAX_MEMORY_BYTES = 2**31, 200 * 2**20
WORDS = made.bytes_of(made.room(frames=3))
PROFILES = made.lab_profiles(12)
IQ = np.exp(1j * np.arange(40) / 5) / 2
CFG = made.cfg_text(more="bpmCfg -1 0 0 1\ncompRangeBiasAndRxChanPhase 0" + " 1 0" * 12 + "\n").encode()
SUBFRAMES = b"dfeDataOutputMode 3\nadvFrameCfg 1 0 0 1 0\nsubFrameCfg 0 0 0 2 2 20 0 1 1 50\n"
COUNTS = (made.room(2, slots=1, rx=3).real[:, :, 0].swapaxes(1, 2) + 1700).astype(np.uint16)
RATE = {"frame_rate_hz": 20}


def numpy_bytes(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def heat_maps():
    return b"".join(made.ti_packet(k, [(2, bytes(32)), (4, WORDS[:512])]) for k in range(4))


# The file that is damaged, its content, the files beside it (the first is opened if it is not itself), and options.
FILES = {
    "bin": ("a.bin", WORDS, {"radar.cfg": CFG}, {}),
    "headers": ("a.bin", made.with_file_headers(made.datagrams(WORDS)), {"radar.cfg": CFG}, {}),
    "hsi": ("a.bin", made.with_hsi(WORDS, 1024, user_data_every=4), {"radar.cfg": CFG}, {}),
    "pcap": ("a.bin", made.pcap(made.datagrams(WORDS)), {"radar.cfg": CFG}, {}),
    "pcapng": ("a.bin", made.pcapng(made.datagrams(WORDS)), {"radar.cfg": CFG}, {}),
    "cfg": ("radar.cfg", CFG, {"a.bin": WORDS}, {}),
    "subframes": ("radar.cfg", CFG + SUBFRAMES, {"a.bin": WORDS}, {}),
    "lab": ("a.bin", b"".join(made.lab_packet(k, row) for k, row in enumerate(PROFILES)), {}, {}),
    "heat map": ("a.bin", heat_maps(), {}, RATE),
    "mr60bha2": ("a.bin", b"".join(made.mr60bha2_messages(IQ.real)), {}, RATE),
    "mr60bha1": ("a.bin", made.mr60bha1_message(0x8102, b"\x0e") * 9 + made.mr60bha1_message(0x8003, b"\1"), {}, {}),
    "xethru": ("a.bin", b"".join(made.xethru_baseband(PROFILES)), {}, RATE),
    "datafloat": ("a.bin", made.xethru_datafloat(PROFILES.real), {}, RATE),
    "meta": (
        "xethru_recording_meta.dat",
        made.xethru_meta(12, 76, 17),
        {"a.bin": made.xethru_datafloat(PROFILES.real)},
        {},
    ),
    "wav": ("a.bin", made.wav(IQ), {}, {}),
    "npy": ("a.bin", numpy_bytes(np.save, IQ), {}, RATE),
    "npz": ("a.bin", numpy_bytes(np.savez, iq=IQ, t=np.arange(40) / 20), {}, {}),
    "csv": (
        "a.bin",
        ("t;i;q\n" + "".join(f"{k / 20};{z.real:.3};{z.imag:.3}\n" for k, z in enumerate(IQ))).encode(),
        {},
        {},
    ),
    "radar.json": (
        "radar.json",
        json.dumps(
            {"signal": "iq", "axes": ["time", "range"], "range_step_m": 0.05, "antennas": [[0, 0]], **RATE}
        ).encode(),
        {"a.bin": numpy_bytes(np.save, PROFILES)},
        {},
    ),
    "infineon": (
        "config.json",
        json.dumps({"device_config": {"fmcw_single_shape": made.INFINEON_SHAPE}}).encode(),
        {"a.bin": numpy_bytes(np.save, COUNTS)},
        {},
    ),
    "infineon text": ("a.bin", made.infineon_text(COUNTS).encode(), {}, {}),
}


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Headers are where damage does most harm.
        at = int(rng.integers(0, 1 + min(len(data), rng.choice([48, 300, len(data)]))))
        size = int(rng.choice([1, 2, 4, 40]))
        match rng.integers(7):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + size]
            case 2:
                data[at : at + size] = rng.bytes(size)
            case 3:
                data[at : at + size] = bytes([rng.choice([0, 0x7F, 0xFF])]) * size
            case 4:
                data[at:at] = [b"9" * 12, b"-", b"e99", b"0", b" ", b"\n", b"[", b"."][rng.integers(8)]
            case 5:
                data += rng.bytes(size * 50) if rng.integers(2) else bytes(size * 50)
            case 6:
                data[at:at] = data[max(0, at - size * 10) : at]
    return bytes(data)


def outcome(path, config=None, **radar):
    """The facts of a file, or its one message. Any other exception, and any warning of NumPy's, fails the test."""
    try:
        with open_recording(path, InputOptions(config, radar=radar)) as recording:
            for chunk in recording.chunks():
                assert chunk["data"].shape[1:] == recording.spec.data.shape
                assert chunk["data"].dtype == recording.spec.data.dtype and np.isfinite(chunk["data"]).all()
                assert recording.position * recording.spec.data.row_bytes < MAX_BYTES_READ
        with open_recording(path, InputOptions(config, radar=radar)) as recording:
            return json.loads(json.dumps(recording_facts(recording), allow_nan=False))
    except FlowradarError as error:
        assert 0 < len(str(error)) < 1500
        return str(error)


@pytest.fixture
def bounded_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < MAX_MEMORY_BYTES


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
def test_damage_gives_data_or_one_message(tmp_path, bounded_memory, name):
    target, content, others, radar = FILES[name]
    for file_name, data in {target: content, **others}.items():
        (tmp_path / file_name).write_bytes(data)
    assert outcome(tmp_path / "a.bin", **radar)["frames"] > 0
    for seed in range(ROUNDS):
        (tmp_path / target).write_bytes(damaged(content, np.random.default_rng(seed)))
        outcome(tmp_path / "a.bin", **radar)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damage_to_mmwave_studios_files(tmp_path, shared, cli):
    for name in ("awr2243_bpm.mmwave.json", "awr2243_bpm.setup.json", "2tx_4rx.xml", "1tx_LogFile.txt"):
        content = (shared / "formats" / "samples" / "ti" / "studio" / name).read_bytes()
        for seed in range(ROUNDS):
            (tmp_path / name).write_bytes(damaged(content, np.random.default_rng(seed)))
            code, _, error = cli("inspect", tmp_path / name)
            assert code == 0 or "internal error" not in error, (name, seed)


def claims_terabytes():
    packets = made.datagrams(WORDS)
    leaping = [
        packet[:4] + (k * 2**27 + 1456 * (packet[0] - 1)).to_bytes(6, "little") + packet[10:]
        for k in range(400)
        for packet in packets[:3]
    ]
    counters = [k * 70_000 + step for k in range(3000) for step in range(2)]
    header = b"{'descr': '<c16', 'fortran_order': False, 'shape': (9, 9999999999999), }".ljust(118)
    return {
        "npy": (b"\x93NUMPY\1\0" + struct.pack("<H", 118) + header + bytes(640), "header claims"),
        "packets": (made.with_file_headers(leaping), "leap over"),
        "pcap": (made.pcap([])[:24] + struct.pack("<4I", 0, 0, 2**32 - 1, 2**32 - 1) + WORDS, "no traffic"),
        "counter": (b"".join(made.lab_packet(count, PROFILES[0]) for count in counters), "leaps over"),
        "stamps": (b"t,i,q\n" + b"".join(b"%r,1,2\n" % (k / 20 + 1e12 * (k > 30)) for k in range(60)), "leap by"),
    }


@pytest.mark.parametrize("name", ["npy", "packets", "pcap", "counter", "stamps"])
def test_a_header_that_claims_terabytes(tmp_path, bounded_memory, name):
    data, message = claims_terabytes()[name]
    (tmp_path / "a.bin").write_bytes(data)
    (tmp_path / "radar.cfg").write_bytes(CFG)
    assert message in outcome(tmp_path / "a.bin", **({"check": False} if name == "packets" else {}))


def test_an_hdf5_dataset_that_claims_terabytes(tmp_path, bounded_memory):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("iq", (10**12,), "complex64", chunks=(1024,))
    assert "nearly empty" in outcome(tmp_path / "a.h5", **RATE)


def test_memory_does_not_grow_with_a_capture(tmp_path):
    path = made.capture(tmp_path, made.bytes_of(made.room(frames=80)) * 400)
    with open_recording(path) as recording:
        tracemalloc.start()
        frames = sum(len(chunk) for chunk in recording.chunks())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert frames == 32_000 and peak < path.stat().st_size / 15
