"""Any array or table with a radar.json, or with options in its place."""

import json

import numpy as np
import pytest
from made_files import cfg_text, read_all, room, samples_of, wav

from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.formats import open_array

RATE_HZ = 50
TIMES = np.arange(200) / RATE_HZ


def iq_at(times):
    return 1500 * np.exp(2j * np.sin(2 * np.pi * 0.25 * times)) + 200


IQ = iq_at(TIMES).round(2)
ROWS = [(f"{t:.2f}", f"{z.real:.2f}", f"{z.imag:.2f}") for t, z in zip(TIMES, IQ, strict=True)]
DESCRIBED = {"signal": "iq", "frame_rate_hz": RATE_HZ}


def table(rows=ROWS, separator=",", header=("time_s", "i", "q"), end="\n"):
    return "".join(separator.join(row) + end for row in [*([header] if header else []), *rows])


def saved(folder, text, encoding="utf-8"):
    (folder / "iq.csv").write_bytes(text.encode(encoding))
    return folder / "iq.csv"


def stamped(folder, stamps, values, name="time_s"):
    rows = [(f"{t}", f"{z.real}", f"{z.imag}") for t, z in zip(stamps, values, strict=True)]
    return saved(folder, table(rows, header=(name, "i", "q")))


def european(text):
    return text.replace(",", ";").replace(".", ",")


TABLES = {
    "plain": table(),
    "tabs and CRLF": table(separator="\t", end="\r\n"),
    "spaces": table(separator="   "),
    "old Mac": table(end="\r"),
    "decimal comma": european(table()),
    "thousands": european(table([(t, f"{float(i):_.2f}", q) for t, i, q in ROWS]))
    .replace("0_", "0.")
    .replace("1_", "1."),
    "quotes": table([[f'"{cell}"' for cell in row] for row in ROWS], ", "),
    "title and units": "Bench test 3\nRate,50\n\n" + table([("s", "mV", "mV"), *ROWS], header=("Time", "I", "Q")),
    "empty rows": table([*ROWS[:50], ("",), ("", "", ""), *ROWS[50:], ("", "", "")]),
    "functions of time": table(header=("t", "I(t)", "Q(t)")),
    "quoted decimal commas": table([[f'"{european(cell)}"' for cell in row] for row in ROWS]),
    "oscilloscope": "".join(f"Setting {k},{k}.5,\n" for k in range(20)) + table(header=("TIME", "CH1", "CH2")),
    "Arduino's monitor": "".join(f"12:00:{float(t):06.3f} -> {i},{q}\n" for t, i, q in ROWS),
    "printed lists": "".join(f"[12:00:{float(t):06.3f}] [{i}, {q}]\n" for t, i, q in ROWS),
    "no header": table(header=None),
    "no header or time": table([row[1:] for row in ROWS], header=None),
    "other order": table([(q, "note", i, t) for t, i, q in ROWS], header=("Q (V)", "remark", "I (V)", "Time (s)")),
    "NumPy's header": "# " + table(separator=" "),
    "pandas": table([(str(k), i, q) for k, (_, i, q) in enumerate(ROWS)], header=("", "0", "1")),
    "complex": table([(f"({z.real}{z.imag:+}j)",) for z in IQ], header=None),
    "MATLAB's complex": table([(f"{z.real}{z.imag:+}i",) for z in IQ], header=None),
    "labels": "rst:0x1 (POWERON)\nready\n" + table([(f"I:{i}", f"Q:{q}") for _, i, q in ROWS], header=None),
    "labels and spaces": table([(f"I: {i}", f"Q: {q}") for _, i, q in ROWS], " ", header=None),
    "a row a channel": table([[row[k] for row in ROWS] for k in (1, 2)], header=None),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_as_people_save_it(tmp_path, name):
    recording, data, valid = read_all(saved(tmp_path, TABLES[name]), **DESCRIBED)
    assert data[:, 0] == pytest.approx(IQ, abs=1e-3)
    assert valid.all() and recording.warnings == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = table(header=("Zeit (s)", "I (µV)", "Q (µV)"))
    assert read_all(saved(tmp_path, text, encoding))[1][:, 0] == pytest.approx(IQ, abs=1e-3)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "inf", "1e300", "about 5", "12#4"])
def test_a_bad_cell_is_a_gap_and_shifts_nothing(tmp_path, cell):
    rows = [*ROWS[:70], (ROWS[70][0], cell, ROWS[70][2]), *ROWS[71:]]
    recording, data, valid = read_all(saved(tmp_path, table(rows)), **DESCRIBED)
    assert np.flatnonzero(~valid).tolist() == [70] and "1 row(s) lack a number" in recording.warnings[-1]
    assert data[71:, 0] == pytest.approx(IQ[71:], abs=1e-3)


@pytest.mark.parametrize("line", ["{},{}", "{:04},{:04}"])
def test_two_counts_under_boot_text_are_not_one_decimal_number(tmp_path, line):
    counts = (IQ / 10 + 500 + 500j).round()
    text = "ready\n" + "".join(line.format(int(z.real), int(z.imag)) + "\n" for z in counts)
    assert np.array_equal(read_all(saved(tmp_path, text), **DESCRIBED)[1][:, 0], counts)


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    phase = np.sin(TIMES).round(3)
    path = saved(tmp_path, "".join(f"{value:.3f}\n" for value in phase).replace(".", ","))
    assert read_all(path, signal="phase", frame_rate_hz=RATE_HZ)[1][:, 0] == pytest.approx(phase)


@pytest.mark.parametrize(
    ("text", "radar", "message"),
    [
        (table([row[:2] for row in ROWS], header=("t", "i")), DESCRIBED, "only one of I and Q"),
        (table([(t, i, "") for t, i, _ in ROWS]), DESCRIBED, "column q holds no numbers"),
        (table([(i, q, q, i) for _, i, q in ROWS], header=None), DESCRIBED, "which are I and Q"),
        (table(), DESCRIBED | {"columns": ["i", "qq"]}, "no single column 'qq'"),
        (table([("1,234", "2,345")] * 30, "\t", None), DESCRIBED, "decimals or thousands"),
        (table([(str(20 * k), *row[1:]) for k, row in enumerate(ROWS)], header=("t", "i", "q")), {}, "time_unit=ms"),
        (table(ROWS + ROWS), {}, "time goes back"),
        (table([]), DESCRIBED, "no rows of numbers"),
    ],
)
def test_an_ambiguous_table_gets_a_message(tmp_path, text, radar, message):
    with pytest.raises(FlowradarError, match=message):
        read_all(saved(tmp_path, text), **radar)


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("time_ms", (1e3 * TIMES + 5000).round()),
        ("Timestamp", 1.7e9 + TIMES),
        ("stamp", (1.7e12 + 1e3 * TIMES).round().astype(int)),
        ("t [us]", (1e6 * TIMES).round().astype(int)),
        ("when", [f"2024-05-04T09:29:{t:06.3f}" for t in TIMES]),
        ("clock", [f"23:59:{58 + t:06.3f}" if t < 2 else f"00:00:{t - 2:06.3f}" for t in TIMES]),
    ],
)
def test_time_stamps_in_any_unit(tmp_path, name, stamps):
    recording, data, _ = read_all(stamped(tmp_path, stamps, IQ, name), time_column=name)
    assert recording.spec.frame_rate_hz == pytest.approx(RATE_HZ) and recording.warnings == []
    assert data[:, 0] == pytest.approx(IQ, abs=1e-2)


def test_uneven_stamps_are_resampled_and_a_long_hole_is_a_gap(tmp_path):
    times = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.035, 60_000))
    times = (times - times[0])[(times < 20) | (times > 23)]
    recording, data, valid = read_all(stamped(tmp_path, times, iq_at(times)))
    clock = np.arange(len(data)) / recording.spec.frame_rate_hz
    assert recording.spec.frame_rate_hz == pytest.approx(50, rel=0.01) and clock[-1] == pytest.approx(
        times[-1], abs=0.03
    )
    assert clock[~valid][[0, -1]] == pytest.approx([20, 23], abs=0.08)
    assert np.abs(data[:, 0] - iq_at(clock))[valid].max() < 5  # Of a radius of 1500.
    assert "resampled" in recording.warnings[0]


@pytest.mark.parametrize("tick_s", [0.1, 1.0])
def test_repeated_stamps_of_a_coarse_clock_are_spread(tmp_path, tick_s):
    times = (17 + np.arange(600)) / RATE_HZ
    recording, data, valid = read_all(stamped(tmp_path, np.floor(times / tick_s + 1e-9) * tick_s, iq_at(times)))
    assert recording.spec.frame_rate_hz == pytest.approx(RATE_HZ) and valid.all()
    assert data[:, 0] == pytest.approx(iq_at(times), abs=0.1)


def test_rows_that_arrive_in_bursts_keep_their_rate(tmp_path):
    arrival = np.repeat(np.arange(100) * 0.16, 8) + np.tile(np.arange(8) * 2e-5, 100)
    recording, data, valid = read_all(stamped(tmp_path, arrival, iq_at(np.arange(800) / RATE_HZ)))
    assert recording.spec.frame_rate_hz == pytest.approx(RATE_HZ, rel=0.02) and valid.all()
    assert np.abs(data[:700, 0] - iq_at(np.arange(700) / recording.spec.frame_rate_hz)).max() < 50


def test_doubled_swapped_and_torn_rows_do_not_shift_the_clock(tmp_path):
    order = [*range(30), 29, *range(30, 60), 61, 60, *range(62, 200)]
    stamps = 500 + TIMES[order]
    stamps[100], stamps[150] = 2.0, 50299.0
    recording, data, valid = read_all(stamped(tmp_path, stamps, IQ[order]))
    assert recording.spec.frame_rate_hz == pytest.approx(RATE_HZ) and valid.all()
    assert data[:, 0] == pytest.approx(IQ, abs=5)


def test_a_stated_rate_that_the_stamps_contradict_is_a_warning(tmp_path):
    assert "gives 50" in read_all(saved(tmp_path, table()), frame_rate_hz=20)[0].warnings[0]


def write_mat_73(path, **arrays):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            file[name] = (
                np.rec.fromarrays([array.real, array.imag], names="real,imag") if array.dtype.kind == "c" else array
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_hdf5(path, **arrays):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, array in arrays.items():
            file[f"session/{name}"] = array


def write_parquet(path, **arrays):
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table({k: list(v) if v.ndim > 1 else v for k, v in arrays.items()}), path, row_group_size=64)


def write_mat(version, **settings):
    def write(path, **arrays):
        from scipy.io import savemat

        savemat(path, arrays, appendmat=False, format=version, **settings)

    return write


def write_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


CONTAINERS = [write_npz, write_mat("4"), write_mat("5"), write_mat("5", do_compression=True), write_mat_73, write_hdf5]


@pytest.mark.parametrize("write", CONTAINERS)
def test_containers_are_known_by_content(tmp_path, write):
    path, profiles = tmp_path / "data.bin", np.asfortranarray(np.outer(IQ, np.arange(1, 21)))
    write(path, echo=profiles, gain=np.array([[3.0]]), t=TIMES)
    recording, data, _ = read_all(path, range_start_m=0.3, range_step_m=0.05)
    assert data[:, 0] == pytest.approx(profiles, rel=1e-6)
    assert recording.spec.frame_rate_hz == 50 and recording.spec.axis("range").values[-1] == pytest.approx(1.25)
    write(path, first=profiles, second=2 * profiles)
    assert read_all(path, variable="second", **DESCRIBED)[1] == pytest.approx(2 * profiles, rel=1e-6)
    with pytest.raises(FlowradarError, match="several arrays.*variable=NAME"):
        read_all(path, **DESCRIBED)


@pytest.mark.parametrize("write", [*CONTAINERS, write_parquet])
def test_i_and_q_as_variables_of_their_own(tmp_path, write):
    write(tmp_path / "data", ecg=TIMES, b=IQ.imag, a=IQ.real, seconds=TIMES)
    data = read_all(tmp_path / "data", signal="iq", columns=["a", "b"], time_column="seconds")[1]
    assert data[:, 0] == pytest.approx(IQ, abs=1e-3)


def test_a_matlab_struct_and_the_erlangen_names(tmp_path):
    write_mat("5")(tmp_path / "a.mat", record={"name": "x", "radar": {"iq": IQ}})
    assert read_all(tmp_path / "a.mat", variable="record.radar.iq", **DESCRIBED)[1][:, 0] == pytest.approx(IQ, abs=1e-3)
    write_mat("5")(tmp_path / "b.mat", radar_I=IQ.real, radar_Q=IQ.imag, ecg_lead2=TIMES, Fs=500)
    recording, data, _ = read_all(tmp_path / "b.mat")
    assert (recording.spec.frame_rate_hz, recording.spec.radar.carrier_hz) == (500, 24e9)
    assert data[:, 0] == pytest.approx(IQ, abs=1e-3)


def test_parquet_lists_are_range_bins(tmp_path):
    pulses = np.cos(np.outer(TIMES, np.arange(12)))
    write_parquet(tmp_path / "a.parquet", time=(1e9 * TIMES).round().astype("datetime64[ns]"), pulse=pulses)
    assert read_all(tmp_path / "a.parquet", signal="rf")[1][:, 0] == pytest.approx(pulses, abs=1e-6)


@pytest.mark.parametrize(
    "array",
    [IQ, IQ[None], IQ.astype(">c16"), np.c_[IQ.real, IQ.imag], np.array([IQ.real, IQ.imag])]
    + [np.rec.fromarrays([IQ.imag, IQ.real], names="q,i")],
)
def test_numpy_files_and_arrays_in_any_orientation(tmp_path, array):
    np.save(tmp_path / "iq.npy", array)
    (tmp_path / "radar.json").write_text(json.dumps(DESCRIBED))
    assert read_all(tmp_path / "iq.npy")[1][:, 0] == pytest.approx(IQ, abs=1e-3)
    assert open_array(array, InputOptions(radar=DESCRIBED)).read(500)["data"][:, 0] == pytest.approx(IQ, abs=1e-3)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, []], object))
    with pytest.raises(FlowradarError, match="never unpickled"):
        read_all(tmp_path / "a.npy", **DESCRIBED)


def test_a_bare_array_prints_the_radar_json_that_opens_it(tmp_path, cli):
    np.save(tmp_path / "iq.npy", IQ)
    code, _, error = cli("run", "auto", tmp_path / "iq.npy", "--out", tmp_path / "out")
    template = json.loads(error[error.index("{") : error.index("}") + 1])
    assert code == 1 and template["signal"] == "iq" and template["frame_rate_hz"] is None
    (tmp_path / "radar.json").write_text(json.dumps(template | {"frame_rate_hz": 50}))
    assert json.loads(cli("inspect", tmp_path, "--json")[1])["duration_s"] == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('// mine\n{"Version": 1.0, "signal": " I/Q ", "frame_rate_hz": "5e1", "carrier_hz": null,}', None),
        ('{"signal": "iq", "framerate_hz": 50}', "Did you mean 'frame_rate_hz'"),
        ('{"signal": "iq", "frame_rate_hz": 50, "frame_rate_hz": 20}', "twice"),
        ('{"signal": "iq", "frame_rate_hz": NaN}', "finite"),
        ('{"signal": "iq", "frame_rate_hz": 0}', "frame_rate_hz is '0'"),
        ('{"signal": "iq", "frame_rate_hz": true}', "cannot be true"),
        ('{"signal": "iq", "frame_rate_hz": 50, "carrier_hz": 24}', "24e9"),
        ('{"version": 2, "signal": "iq", "frame_rate_hz": 50}', "reads version 1"),
        ('{"signal": "phase", "frame_rate_hz": 50}', "complex numbers"),
        ("[" * 10_000, "nested"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_radar_json_as_people_type_it(tmp_path, text, message):
    np.save(tmp_path / "iq.npy", IQ)
    (tmp_path / "radar.json").write_text(text, encoding="utf-16")
    if message is None:
        assert read_all(tmp_path / "iq.npy")[0].spec.frame_rate_hz == 50
        return
    with pytest.raises(FlowradarError, match=message):
        read_all(tmp_path / "iq.npy")


def test_wrapped_phase_and_degrees(tmp_path):
    phase = 6 * np.sin(2 * np.pi * 0.25 * TIMES)
    degrees = np.degrees(np.angle(np.exp(1j * phase)))
    path = saved(
        tmp_path, table([(f"{t}", f"{d}") for t, d in zip(TIMES, degrees, strict=True)], header=("t", "phase_deg"))
    )
    assert read_all(path)[1][:, 0] == pytest.approx(phase)
    assert read_all(path, invert_phase=True)[1][:, 0] == pytest.approx(-phase)


@pytest.mark.parametrize(
    "store",
    [
        lambda cube: cube,
        lambda cube: cube.conj(),
        lambda cube: np.stack([cube.real, cube.imag], axis=-1).astype(np.int16),
    ],
)
def test_an_array_of_raw_samples_with_a_cfg(tmp_path, store):
    cube = room(frames=6, loops=3)
    np.save(tmp_path / "cube.npy", store(cube.reshape(6, 6, 4, 64)))
    (tmp_path / "radar.cfg").write_text(cfg_text(loops=3))
    assert np.array_equal(samples_of(tmp_path / "cube.npy"), cube)
    np.save(tmp_path / "cube.npy", store(cube.reshape(6, 6, 4, 64).swapaxes(1, 2)))
    assert np.array_equal(samples_of(tmp_path / "cube.npy"), cube)
    (tmp_path / "radar.cfg").write_text(cfg_text(loops=4))
    with pytest.raises(FlowradarError, match=r"\[6, 4, 64\].*not \[8, 4, 64\]"):
        read_all(tmp_path / "cube.npy")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav(tmp_path, width):
    data = wav(IQ / 2000, width=width)
    (tmp_path / "a.wav").write_bytes(data)
    recording, found, _ = read_all(tmp_path / "a.wav")
    assert recording.spec.frame_rate_hz == 1000 and found[:, 0] == pytest.approx(
        IQ / 2000, abs=max(1e-6, 2 / 256**width)
    )
    assert np.array_equal(read_all(tmp_path / "a.wav", columns=[1, 0])[1].real, found.imag)
    (tmp_path / "a.wav").write_bytes(data[: -20 * width - 1])
    recording, cut, _ = read_all(tmp_path / "a.wav")
    assert np.array_equal(cut, found[:189]) and "cut short" in recording.warnings[0]


def test_clipped_i_and_q_of_an_unknown_scale(tmp_path, cli):
    np.save(tmp_path / "a.npy", np.c_[IQ.real, IQ.imag].clip(-1200, 1200))
    np.save(tmp_path / "b.npy", IQ)
    (tmp_path / "radar.json").write_text(json.dumps(DESCRIBED))
    assert "clips" in cli("inspect", tmp_path / "a.npy")[1] and "clips" not in cli("inspect", tmp_path / "b.npy")[1]


@pytest.mark.parametrize(("name", "step"), [("time", 0.01), ("time_s", 0.01), ("t", 10)])
@pytest.mark.parametrize("stated_hz", [20, 50, 100, 400])
def test_a_stated_rate_that_the_time_column_contradicts_is_warned_of(cli, tmp_path, name, step, stated_hz):
    path = stamped(tmp_path, (step * np.arange(200)).round(2), IQ, name)
    out = cli("inspect", path, "--radar", f"frame_rate_hz={stated_hz}", "--json")[1]
    assert json.loads(out)["frame_rate_hz"] == stated_hz
    assert (f"frame_rate_hz is {stated_hz}, but the column {name} gives 100" in out) == (stated_hz != 100)
