import json
from contextlib import ExitStack
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from sensors import belt, ecg, rhythm, write_table

from flowradar.errors import FlowradarError
from flowradar.evaluation.references import Request, open_sensor_file, read_reference

BEATS_S, BREATHS_S = rhythm(72, 40), rhythm(15, 40)
START = datetime(2024, 5, 4, 9, 30, 0)


def read(path, *signals, rate_hz=None):
    return read_reference(Request(path, signals, rate_hz))


def channels_of(path):
    with ExitStack() as open_files:
        return open_sensor_file(path, open_files).channels


def assert_holds(reference, beats_s=None, breaths_s=None):
    (person,) = reference.truth.people
    for found_s, true_s, within_s in ((person.beats_s, beats_s, 0.012), (person.breaths_s, breaths_s, 0.2)):
        if true_s is not None:
            true_s = true_s[(true_s > 2) & (true_s < 38)]
            assert np.abs(np.array(found_s)[:, None] - true_s).min(axis=0).max() < within_s
            assert np.sum((found_s > true_s[0] - within_s) & (found_s < true_s[-1] + within_s)) == true_s.size


def stamps(times_s):
    return [(START + timedelta(seconds=second)).isoformat(timespec="milliseconds") for second in times_s]


@pytest.fixture
def samples(shared):
    folder = shared / "formats" / "samples" / "others"
    expected = json.loads((folder / "expected.json").read_text())
    return lambda ending: next((folder / name, values) for name, values in expected.items() if name.endswith(ending))


def test_real_polar_files(samples):
    for ending, kind in (("ECG.txt", "ecg"), ("HR.txt", "heart_bpm"), ("RR.txt", "intervals")):
        path, expected = samples(ending)
        reference = read(path)
        (track,) = reference.tracks
        assert (reference.format, track.kind) == ("Polar Sensor Logger", kind)
        assert reference.start == datetime.fromisoformat(expected["start"])
        assert track.mean_bpm == pytest.approx(expected["mean_heart_bpm"], abs=1)
        if kind == "ecg":
            assert track.waveform.values.size == expected["samples"]
            assert track.waveform.rate_hz == pytest.approx(expected["rate_hz"], abs=0.001)
            assert track.waveform.duration_s == pytest.approx(expected["duration_s"], abs=0.01)
        elif kind == "intervals":
            assert track.count == expected["samples"] + 1
            assert track.span_s == pytest.approx((0, expected["duration_s"]), abs=0.002)
        else:
            assert track.count == expected["samples"]


def test_real_vernier_belt(samples):
    path, expected = samples("belt.csv")
    reference = read(path)
    (track,) = reference.tracks
    wave = track.waveform
    assert (reference.format, track.kind, wave.values.size) == ("Vernier", "belt", expected["samples"])
    assert (wave.rate_hz, wave.duration_s) == pytest.approx((expected["rate_hz"], expected["duration_s"]), abs=1e-3)
    assert track.mean_bpm == pytest.approx(expected["mean_breathing_bpm"], abs=1)
    assert reference.start.timestamp() == pytest.approx(1726370081.4, abs=1e-3)
    own_rates = channels_of(path)[1].read()
    assert own_rates[np.isfinite(own_rates)] == pytest.approx(expected["device_rates_bpm"], abs=0.01)


def test_real_biopac_header(samples):
    path, expected = samples("header-only.txt")
    channels = channels_of(path)
    assert [channel.name for channel in channels] == expected["channels"]
    assert [channel.unit for channel in channels] == expected["units"]
    assert [channel.read()[0] for channel in channels] == expected["first_row"]
    assert {(channel.read().size, channel.rate_hz) for channel in channels} == {
        (expected["samples"], expected["rate_hz"])
    }
    with pytest.raises(FlowradarError, match="'ECG, Y, RSPEC-R', is too short"):
        read(path)


def test_real_wfdb_record(samples):
    pytest.importorskip("wfdb")
    path, expected = samples(".hea")
    for channel in channels_of(path.with_suffix(".dat")):
        values, known = channel.read(), expected["signals"][channel.name]
        assert (values.size, channel.rate_hz) == (known["samples"], known["rate_hz"])
        if first := known.get("first_mv") or known.get("first_mmhg"):
            assert values[0] == pytest.approx(first, rel=1e-3)
        assert np.isnan(values).sum() == known.get("skew_frames", 0)
    reference = read(path)
    heart, breathing = reference.tracks
    assert (heart.channel, breathing.channel, reference.start) == ("MCL1", "RESP", datetime(1994, 8, 15, 17, 27, 45))
    assert heart.mean_bpm == pytest.approx(expected["mean_heart_bpm"], abs=1)
    assert read(path, "ppg=ABP").tracks[0].mean_bpm == pytest.approx(expected["mean_heart_bpm"], abs=1)
    usual_bpm = 60 / np.median(np.diff(breathing.person.breaths_s))
    assert usual_bpm == pytest.approx(expected["peak_breathing_bpm"], abs=1)


def test_real_edf_file(samples):
    pytest.importorskip("edfio")
    path, expected = samples(".edf")
    channels = channels_of(path)
    assert len(channels) == expected["signals"] - 1  # The last holds annotations.
    (track,) = read(path).tracks
    wave = track.waveform
    assert (track.channel, wave.values.size, wave.rate_hz) == (expected["channel"], expected["samples"], 200)
    assert next(channel.unit for channel in channels if channel.name == "ECG") == expected["unit"]
    assert wave.values[0] == pytest.approx(expected["first_value"], abs=1e-4)
    assert track.mean_bpm == pytest.approx(expected["mean_heart_bpm"], abs=0.01)


def write_edf(path):
    edfio = pytest.importorskip("edfio")
    signals = [
        edfio.EdfSignal(np.zeros(4000), 100, label="ECG I"),
        edfio.EdfSignal(ecg(BEATS_S, 40, 200), 200, label="ECG II"),
        edfio.EdfSignal(belt(BREATHS_S, 40, 10), 10, label="Thor"),
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=START.date()), starttime=START.time()).write(path)
    return path


def test_edf_by_content_and_a_dead_lead_gives_way_to_the_next(tmp_path):
    reference = read(write_edf(tmp_path / "night.rec"))
    assert_holds(reference, BEATS_S, BREATHS_S)
    assert reference.start == START
    assert "'ECG I', is flat" in reference.notes[0]


def test_bdf_and_a_file_cut_short(tmp_path):
    edfio = pytest.importorskip("edfio")
    edfio.Bdf([edfio.BdfSignal(ecg(BEATS_S, 50, 256), 256, label="EKG")]).write(path := tmp_path / "a.bdf")
    path.write_bytes(path.read_bytes()[: -3 * 256 * 10 + 100])
    assert_holds(reference := read(path), BEATS_S)
    assert reference.start is None and "truncated" in " ".join(reference.notes)


def test_a_truth_file_with_a_comment_above_it(tmp_path):
    (tmp_path / "a.txt").write_text('// paced\n{"people": [{"breathing_bpm": 15,}]}', encoding="utf-16")
    assert read(tmp_path / "a.txt").truth.people[0].breathing_bpm == 15


def test_hdf5(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file["sensors/ecg"], file["sensors/sample_rate"] = ecg(BEATS_S, 40, 250), 250
    assert_holds(read(tmp_path / "a.h5"), BEATS_S)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_wfdb_signals_and_annotations(tmp_path):
    wfdb = pytest.importorskip("wfdb")
    wave = ecg(BEATS_S, 40, 360)[:, None]
    wfdb.wrsamp("100", 360, ["mV"], ["MLII"], wave, fmt=["16"], write_dir=str(tmp_path))
    marks = np.round(360 * BEATS_S[BEATS_S > 0.5]).astype(int)
    symbols = ["N", "+", *"N" * (marks.size - 1)]  # "+" marks a change of rhythm, and is no beat.
    wfdb.wrann("100", "atr", np.insert(marks, 1, marks[0] + 90), symbols, write_dir=str(tmp_path))
    assert_holds(read(tmp_path / "100.hea"), BEATS_S)
    assert_holds(read(tmp_path / "100.atr"), BEATS_S)
    (tmp_path / "100.dat").write_bytes(b"\0" * 10)
    with pytest.raises(FlowradarError, match="damaged or cut short"):
        read(tmp_path / "100.hea")


@pytest.mark.parametrize(
    ("separator", "time_column", "counts"), [("\t", False, True), (",", True, True), ("\t", True, False)]
)
def test_biopac_exports(tmp_path, separator, time_column, counts):
    rows = [["CH1", "CH13"], *[["8000", "8000"]] * counts]
    rows += [[f"{a:.4f}", f"{b:.4f}"] for a, b in zip(belt(BREATHS_S, 40, 200), ecg(BEATS_S, 40, 200), strict=True)]
    if time_column:
        firsts = ["min", *[""] * counts, *(f"{k / 200 / 60:.3g}" for k in range(8000))]
        rows = [[first, *row] for first, row in zip(firsts, rows, strict=True)]
    head = ["Müller.acq", "Recording on: 2024-05-04 09:30:00.000", "5 msec/sample", "2 channels"]
    head += ["RSP, X, RSPEC-R", "Volts", "ECG, Y, RSPEC-R", "mV"]
    lines = head + [separator.join([*row, ""]) for row in rows]
    (tmp_path / "a.txt").write_bytes("\r\n".join(lines).encode("cp1252"))
    reference = read(tmp_path / "a.txt")
    assert_holds(reference, BEATS_S, BREATHS_S)
    assert (reference.start, reference.tracks[0].waveform.values.size) == (START, 8000)


def test_vernier_with_decimal_commas_and_a_second_run(tmp_path):
    header = ";".join(f'"Data Set {run}:{name}"' for run in (1, 2) for name in ("Time(s)", "Force(N)"))
    waves = zip(belt(BREATHS_S, 40, 20), belt(BREATHS_S / 2, 40, 20), strict=True)
    rows = [f"{k / 20};{a};{k / 10};{b}".replace(".", ",") for k, (a, b) in enumerate(waves)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    assert_holds(first := read(tmp_path / "a.csv"), breaths_s=BREATHS_S)
    assert "Data Set 2:Force(N)" in first.notes[0]
    assert read(tmp_path / "a.csv", "belt=2").tracks[0].waveform.rate_hz == pytest.approx(10)


def test_matlab_with_a_rate_for_each_signal(tmp_path):
    wave = ecg(BEATS_S, 40, 2000)
    wave[5000:5010] = np.nan
    signals = {"radar_i": wave, "tfm_ecg1": wave, "tfm_z0": belt(BREATHS_S, 40, 100)}
    savemat(tmp_path / "a.mat", signals | {"fs_radar": 50, "fs_ecg": 2000, "fs_z0": 100}, oned_as="column")
    assert_holds(read(tmp_path / "a.mat"), BEATS_S, BREATHS_S)


def test_numpy_arrays_of_every_shape(tmp_path):
    wave, times_s = ecg(BEATS_S, 40, 250), np.arange(10_000) / 250
    np.savez(tmp_path / "a.npz", ecg=wave, t=times_s, breaths_s=BREATHS_S)
    assert_holds(read(tmp_path / "a.npz"), BEATS_S, BREATHS_S)
    for name, array, signals, rate_hz in (
        ("ECG_0.25kHz", wave[None], (), None),
        ("ecg", np.column_stack([times_s, wave]), (), None),
        ("b", np.vstack([wave[::-1], wave]), ("ecg=2",), 250),
        ("c", np.rec.fromarrays([times_s, wave], names="time,ecg"), (), None),
        ("beats", BEATS_S, (), None),
    ):
        np.save(tmp_path / f"{name}.npy", array)
        assert_holds(read(tmp_path / f"{name}.npy", *signals, rate_hz=rate_hz), BEATS_S)


def test_a_table_whose_first_readings_are_blank(tmp_path):
    (track,) = read(write_table(tmp_path / "a.csv", time=range(30), hr=[np.nan] * 6 + [70] * 24)).tracks
    assert (track.kind, track.span_s) == ("heart_bpm", (6, 29))


TIMES_S = np.arange(40 * 130) / 130


@pytest.mark.parametrize(
    ("name", "times", "start"),
    [
        ("time", TIMES_S, None),
        ("Time (ms)", np.round(1e3 * TIMES_S), None),
        ("timestamp", 1.7e12 + np.round(1e3 * TIMES_S), datetime.fromtimestamp(1.7e9, UTC)),
        ("when", stamps(TIMES_S), START),
        ("when", [f"{stamp}+02:00" for stamp in stamps(TIMES_S)], START.replace(hour=7, tzinfo=UTC)),
        ("when", [stamp[11:] for stamp in stamps(TIMES_S + 14.5 * 3600 - 20)], time(23, 59, 40)),
        ("time_s", (np.arange(5200) // 65 * 65 + 64) / 130, None),
    ],
    ids=["seconds", "ms", "unix ms", "local", "zoned", "past midnight", "packets"],
)
def test_every_kind_of_time_column(tmp_path, name, times, start):
    reference = read(write_table(tmp_path / "a.csv", **{name: times, "ECG": ecg(BEATS_S, 40, 130)}))
    assert_holds(reference, BEATS_S)
    assert reference.start == start


def test_lost_samples_leave_later_beats_in_place(tmp_path):
    kept = (TIMES_S < 10) | (TIMES_S > 14)
    path = write_table(tmp_path / "a.csv", time_s=TIMES_S[kept], ecg=ecg(BEATS_S, 40, 130)[kept])
    (person,) = read(path).truth.people
    assert (
        np.abs(np.array(person.beats_s)[:, None] - BEATS_S[(BEATS_S > 15) & (BEATS_S < 39)]).min(axis=0).max() < 0.005
    )
    assert np.isnan(person.rate_bpm("heart", np.array([15.0]), 8)).all()


INSIDE_S = BEATS_S[BEATS_S > 0] - BEATS_S[BEATS_S > 0][0]
RR_S = np.diff(INSIDE_S)


@pytest.mark.parametrize(
    ("file", "columns", "rate_hz"),
    [
        ("a.csv", {"beat_time_s": INSIDE_S}, None),
        ("beats.csv", {"time": INSIDE_S}, None),
        ("a.csv", {"R peaks (ms)": 1e3 * INSIDE_S}, None),
        ("a.csv", {"rpeaks": np.round(500 * INSIDE_S)}, 500),
        ("a.csv", {"ECG_R_Peaks": np.isin(np.arange(8000), np.round(200 * INSIDE_S)).astype(int)}, 200),
        ("a.csv", {"RR": 1e3 * RR_S}, None),
        ("a.csv", {"IBI": RR_S}, None),
        ("a.csv", {"time_s": INSIDE_S[:-1], "RR-interval [ms]": 1e3 * RR_S}, None),
        ("a.csv", {"time_s": INSIDE_S[1:], "interval_ms": 1e3 * RR_S}, None),
    ],
)
def test_every_way_to_list_beats(tmp_path, file, columns, rate_hz):
    assert_holds(read(write_table(tmp_path / file, **columns), rate_hz=rate_hz), INSIDE_S)


def test_a_dropout_among_intervals_is_a_hole_and_not_a_shift(tmp_path):
    kept = (INSIDE_S[:-1] < 10) | (INSIDE_S[:-1] > 20)
    path = write_table(tmp_path / "a.csv", time_s=INSIDE_S[:-1][kept], rr_ms=1e3 * RR_S[kept])
    (person,) = read(path).truth.people
    assert person.beats_s[-1] == pytest.approx(INSIDE_S[-1], abs=1e-3)
    assert person.unreadable_s["heart"] == [pytest.approx((10.4, 20.4), abs=0.5)]


@pytest.mark.parametrize(
    ("name", "value", "kind", "bpm"),
    [
        ("HR", 70, "heart_bpm", 70),
        ("Pulse", 70, "heart_bpm", 70),
        ("heartRate", 70, "heart_bpm", 70),
        ("Heart rate (Hz)", 1.2, "heart_bpm", 72),
        ("RR", 14, "breathing_bpm", 14),
        ("Resp (1/min)", 14, "breathing_bpm", 14),
        ("Breaths per min", 14, "breathing_bpm", 14),
    ],
)
def test_rate_columns_by_name_with_zero_as_no_reading(tmp_path, name, value, kind, bpm):
    (track,) = read(write_table(tmp_path / "a.csv", t=range(30), **{name: [0] * 5 + [value] * 25})).tracks
    assert (track.kind, track.mean_bpm, track.span_s) == (kind, pytest.approx(bpm), (5, 29))


NOISE = np.random.default_rng(0).normal(size=130 * 120)


@pytest.mark.parametrize(
    ("columns", "rate_hz", "message"),
    [
        ({"ecg": []}, 130, "no rows"),
        ({"ecg": np.full(3000, 512)}, 130, "is flat"),
        ({"belt": np.zeros(3000)}, 20, "is flat"),
        ({"ecg": ecg(BEATS_S, 3, 130)}, 130, "too short"),
        ({"ecg": NOISE}, 130, "no clear beats"),
        ({"ecg": np.sin(2 * np.pi * 50 * TIMES_S)}, 130, "no clear beats"),
        ({"ppg": NOISE}, 130, "no clear beats"),
        ({"belt": NOISE}, 130, "no clear breaths"),
        ({"belt": NOISE.cumsum()}, 130, "no clear breaths"),
        ({"ecg": ecg(BEATS_S, 40, 130)}, None, "--rate"),
        ({"time": 1e3 * TIMES_S, "ecg": ecg(BEATS_S, 40, 130)}, None, "time_ms"),
        ({"time": TIMES_S % 20, "ecg": ecg(BEATS_S, 40, 130)}, None, "backwards"),
        ({"a": NOISE[:99], "b": NOISE[:99]}, 130, r"1 'a', 2 'b'.*--signal"),
        ({"time": range(30), "hr": [0] * 30}, None, "no reading"),
        ({"time": range(30), "hr": [1.2] * 30}, None, "no heart rate per minute"),
        ({"time": [*range(30)] * 2, "hr": [60] * 30 + [80] * 30}, None, "several rates for the same time"),
        ({"time": [*range(30)] * 2, "person": [1] * 30 + [2] * 30, "hr": [60] * 60}, None, "holds 2 people"),
        ({"time": range(60), "rr_ms": [700] * 60}, None, "a row for each beat"),
        ({"beats": [100, 500, 900, 1300]}, None, "sample numbers"),
    ],
)
def test_what_cannot_serve_gets_a_message(tmp_path, columns, rate_hz, message):
    with pytest.raises(FlowradarError, match=message):
        read(write_table(tmp_path / "a.csv", **columns), rate_hz=rate_hz)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    np.save(folder / "belt-10hz.npy", belt(BREATHS_S, 40, 10))
    write_table(folder / "a.csv", time=stamps(INSIDE_S[:-1]), rr=np.round(1e3 * RR_S), br=[15] * RR_S.size)
    write_table(folder / "b.csv", time=np.arange(200) / 5, belt=belt(BREATHS_S, 40, 5).round(2))
    (folder / "truth.json").write_text(json.dumps({"seconds": 40, "people": [{"beats_s": INSIDE_S.round(2).tolist()}]}))
    write_edf(folder / "a.edf")
    return sorted(folder.iterdir())


@settings(max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_damaged_file_gives_a_reference_or_a_message(whole_files, tmp_path, data):
    whole = data.draw(st.sampled_from(whole_files))
    content = whole.read_bytes()
    at = data.draw(st.integers(0, min(len(content), 1100)))
    patch = data.draw(st.binary(max_size=8) | st.sampled_from([b"99999999", b"-1", b"1e308", b"\n\n", b"0"]))
    rest = data.draw(st.sampled_from([b"", content[at:], content[at + len(patch) :]]))
    (tmp_path / whole.name).write_bytes(content[:at] + patch + rest)
    try:
        reference = read(tmp_path / whole.name)
    except FlowradarError as error:
        assert whole.name in str(error)
    else:
        assert all(2 <= track.mean_bpm <= 300 for track in reference.tracks)
