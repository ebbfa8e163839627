import datetime
import json

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import ward
from ward_runs import GRAPH, START_UNIX_S, Room, command, ward_command, ward_run

import flowradar


def written(folder, sink, chunk_frames=None, **given):
    run = ward_run(sinks=[sink], **given)
    folder.mkdir(exist_ok=True)
    run.folder = folder
    run.to_end(chunk_frames=chunk_frames)
    return folder


def test_parquet_holds_what_the_csv_files_hold(cli, tmp_path):
    assert cli(*ward_command(tmp_path), "--sink", "parquet")[0] == 0
    for name in ("rates", "waveforms", "beats"):
        stored, text = (
            pq.read_table(tmp_path / f"out/{name}.parquet"),
            pyarrow.csv.read_csv(tmp_path / f"out/{name}.csv"),
        )
        assert stored.column_names == text.column_names and len(stored) > 40
        for column in text.column_names:
            assert stored[column].to_pylist() == pytest.approx(
                text[column].to_pylist(), abs=0.05 if column == "interval_ms" else 1e-3
            )
    schema = pq.read_schema(tmp_path / "out/rates.parquet")
    assert schema.field("range_m").metadata == {b"unit": b"m"}
    assert schema.metadata[b"flowradar.version"] == b"1"


def test_parquet_has_each_event_once_even_if_it_never_ended(tmp_path):
    assert pq.read_table(written(tmp_path, "parquet") / "events.parquet").to_pydict() == {
        "start_s": [7.0, 10.0, 28.0],
        "end_s": [7.5, 15.0, None],
        "person": [None, 2, 3],
        "kind": ["gap", "apnea", "motion"],
    }


def test_parquet_is_written_as_it_goes(tmp_path):
    file = pq.ParquetFile(written(tmp_path, "parquet", seconds=2000) / "waveforms.parquet")
    assert file.num_row_groups > 1
    assert file.metadata.num_rows == 20 * (20 + 1995 + 1974) - 2


@pytest.mark.parametrize("sink", ["parquet", "edf"])
def test_a_file_is_never_replaced_without_force(cli, tmp_path, sink):
    pytest.importorskip("edfio")
    arguments, mine = (
        ward_command(tmp_path),
        tmp_path / "out" / {"parquet": "rates.parquet", "edf": "results.edf"}[sink],
    )
    mine.parent.mkdir()
    mine.write_text("mine")
    code, _, error = cli(*arguments, "--sink", sink)
    assert (code, mine.read_text()) == (1, "mine") and "--force" in error
    assert cli(*arguments, "--sink", sink, "--force")[0] == 0
    assert mine.stat().st_size > 1000


@pytest.mark.parametrize("setting", ["parquet.prefix=../x", "edf.name=/x", "edf.name=a\\b"])
def test_a_graph_cannot_write_outside_the_folder(cli, tmp_path, setting):
    code, _, error = cli(*ward_command(tmp_path), "--sink", setting.partition(".")[0], "--set", setting)
    assert code == 1 and "should match pattern" in error
    assert not (tmp_path / "out").exists()


def test_a_file_sink_asks_for_a_folder():
    graph = {**GRAPH, "nodes": {**GRAPH["nodes"], "files": {"use": "parquet", "inputs": {"rates": "ward.rates"}}}}
    with pytest.raises(flowradar.FlowradarError, match="out="):
        flowradar.load(graph, blocks=[ward.Ward]).run(Room(5))


def test_standard_output_is_json_lines_and_nothing_else(cli, tmp_path):
    code, output, error = cli(*ward_command(tmp_path), "--sink", "jsonl")
    rows = [json.loads(line, parse_constant=pytest.fail) for line in output.splitlines()]
    assert code == 0 and "3 people" in error
    assert {row["table"] for row in rows} == {"rates", "beats", "events"}
    assert (rows[0]["heart_bpm"], rows[0]["state"], rows[0]["version"]) == (None, "warming_up", 1)
    assert [row["end_s"] for row in rows if row.get("kind") == "apnea"] == [None, 15.0]
    assert [row["heart_bpm"] for row in rows if row["table"] == "rates" and row["person"] == 3] == [90] * 4


def test_json_lines_do_not_depend_on_the_chunk_size(capsys):
    outputs = []
    for chunk_frames in (7, 600):
        ward_run(sinks=["jsonl"], settings={"jsonl.waveforms": True}).to_end(chunk_frames=chunk_frames)
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] and outputs[0].count('"waveforms"') > 900


def test_the_run_goes_on_when_the_reader_of_json_lines_leaves(tmp_path):
    with command(*ward_command(tmp_path, 120), "--sink", "jsonl", "--set", "jsonl.waveforms=true") as process:
        process.stdout.readline()
        process.stdout.close()
        assert "nothing reads standard output" in process.stderr.read()
        assert process.wait() == 0
    assert json.loads((tmp_path / "out/run.json").read_text())["duration_s"] == 120


@pytest.fixture
def read_edf():
    pytest.importorskip("edfio")
    return lambda folder: pytest.importorskip("pyedflib").EdfReader(str(folder / "results.edf"))


def test_edf_is_read_back_by_edflib(tmp_path, read_edf):
    with read_edf(written(tmp_path, "edf")) as edf:
        signals = {label: edf.readSignal(index) for index, label in enumerate(edf.getSignalLabels())}
        notes = {(text, onset_s, length_s) for onset_s, length_s, text in zip(*edf.readAnnotations(), strict=True)}
        assert edf.filetype == 1, "EDF+"
        assert edf.getStartdatetime() == datetime.datetime.fromtimestamp(START_UNIX_S)
        assert (edf.getSampleFrequency(0), edf.getPhysicalDimension(0), edf.file_duration) == (20, "mm", 30)
    assert list(signals) == [
        f"{what} {seat}" for seat in (1, 2) for what in ("Resp chest", "Breath rate", "Heart rate")
    ]
    time_s = np.arange(600) / 20
    # Person 3 takes over the channels that person 1 has left.
    first = np.select([time_s <= 20, time_s > 26], [ward.displacement_mm(1, time_s), ward.displacement_mm(3, time_s)])
    assert signals["Resp chest 1"] == pytest.approx(first, abs=1e-3)
    assert signals["Heart rate 1"] == pytest.approx([0] * 3 + [70] * 18 + [0] * 6 + [90] * 3, abs=0.005)
    assert signals["Breath rate 2"] == pytest.approx([0] * 6 + [12] * 5 + [0] * 5 + [12] * 14, abs=0.005)
    assert {
        ("gap", 7, 0.5),
        ("apnea (person 2)", 10, 5),
        ("motion (person 3)", 28, 2),
        ("blank: warming_up (person 1)", 1, 2),
        ("blank: apnea (person 2)", 11, 5),
    } == {note for note in notes if "channels" not in note[0]}
    assert {text for text, _, _ in notes if "channels" in text} == {
        f"person {person} on channels {seat}" for person, seat in ((1, 1), (2, 2), (3, 1))
    }


def test_edf_can_mark_beats_and_does_not_depend_on_the_chunk_size(tmp_path, read_edf):
    one, other = (written(tmp_path / str(size), "edf", size, settings={"edf.beats": True}) for size in (7, 600))
    assert (one / "results.edf").read_bytes() == (other / "results.edf").read_bytes()
    with read_edf(one) as edf:
        assert list(edf.readAnnotations()[2]).count("beat (person 1)") == 20


def test_edf_of_a_run_without_rows_still_opens(tmp_path, read_edf):
    with read_edf(written(tmp_path, "edf", seconds=0)) as edf:
        assert not edf.readSignal(0).any()


def test_edf_resamples_a_frame_rate_that_is_no_whole_number():
    from flowradar_blocks.sinks._edf_content import resampled

    time_s = np.delete(np.arange(167) / 16.7, range(80, 100))
    samples, edf_s = resampled(time_s, np.sin(time_s), 16.7, 17, 10), np.arange(170) / 17
    known = (edf_s <= 79 / 16.7) | ((edf_s >= 100 / 16.7) & (edf_s <= time_s[-1]))
    assert samples == pytest.approx(np.where(known, np.sin(edf_s), 0), abs=1e-3)


def test_files_of_version_1_have_the_layout_written_today(tmp_path, read_edf, capsys, request):
    stored = request.config.rootpath / "tests/fixtures/v1/sinks"
    today = written(written(tmp_path, "parquet", seconds=4), "edf", seconds=4)
    assert pq.read_table(stored / "rates.parquet").equals(pq.read_table(today / "rates.parquet"))
    with read_edf(stored) as old, read_edf(today) as new:
        assert old.getSignalHeaders() == new.getSignalHeaders()
    ward_run(4, ["jsonl"]).to_end()
    assert capsys.readouterr().out.splitlines() == (stored / "results.jsonl").read_text().splitlines()


@pytest.mark.parametrize("prefix", ["123", "007", "12e3"])
def test_a_number_given_for_a_text_counts_as_it_was_typed(cli, tmp_path, prefix):
    assert cli(*ward_command(tmp_path, 4), "--sink", "parquet", "--set", f"parquet.prefix={prefix}")[0] == 0
    assert (tmp_path / f"out/{prefix}rates.parquet").is_file()


def test_force_removes_the_files_of_earlier_sinks_and_no_others(cli, tmp_path):
    pytest.importorskip("edfio")
    arguments, out = ward_command(tmp_path, 4), tmp_path / "out"
    assert cli(*arguments, "--sink", "parquet", "--sink", "edf", "--set", "edf.name=nap")[0] == 0
    (out / "kept.edf").write_bytes((out / "nap.edf").read_bytes())
    assert cli(*arguments, "--force")[0] == 0
    assert [path.name for path in (*out.glob("*.edf"), *out.glob("*.parquet"))] == ["kept.edf"]
    (out / "nap.edf").write_text("mine")
    assert cli(*arguments, "--force")[0] == 0 and (out / "nap.edf").exists()


@pytest.mark.parametrize(("limit", "value", "end_s"), [("MAX_HOURS", 1 / 360, 10), ("MAX_SAMPLES", 500, 15)])
def test_a_full_edf_file_ends_with_a_warning_and_the_run_goes_on(
    cli, tmp_path, read_edf, monkeypatch, limit, value, end_s
):
    monkeypatch.setattr(f"flowradar_blocks.sinks.edf.{limit}", value)
    assert cli(*ward_command(tmp_path), "--sink", "edf")[0] == 0
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert record["duration_s"] == 30 and f"results.edf is full, and ends at {end_s} s" in " ".join(record["warnings"])
    with read_edf(tmp_path / "out") as edf:
        assert edf.file_duration == end_s
        assert edf.readSignal(0)[:180] == pytest.approx(ward.displacement_mm(1, np.arange(180) / 20), abs=1e-3)
    assert (written(tmp_path, "edf", 7) / "results.edf").read_bytes() == (tmp_path / "out/results.edf").read_bytes()
