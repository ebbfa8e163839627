import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from sensors import write_table

from flowradar.evaluation.studies.workers import Failure, Processes, _ctrl_c_held

BREATHING_BPM = {"a1": 16, "a2": 24, "b1": 20, "b2": 28}
TRIPWIRE = ("--blocks", Path(__file__).with_name("tripwire.py"), "--set", "despike.use=tripwire")
V1 = Path(__file__).parents[1] / "fixtures" / "v1" / "study"


@pytest.fixture
def manifest(tmp_path):
    """Two subjects in two conditions. Subject b's belt reads 1 a minute too low."""
    (tmp_path / "radar.json").write_text('{"signal": "phase", "frame_rate_hz": 20}')
    times_s = np.arange(800) / 20
    for name, bpm in BREATHING_BPM.items():
        np.save(tmp_path / f"{name}.npy", 2 * np.sin(2 * np.pi * bpm / 60 * times_s) + 0.1 * np.sin(7 * times_s))
        write_table(tmp_path / f"{name}-belt.csv", time_s=range(40), breathing_bpm=[bpm - (name[0] == "b")] * 40)
    rows = [f"{name}.npy,{name}-belt.csv,{name[0]},{['rest', 'after'][name[1] == '2']},0" for name in BREATHING_BPM]
    (tmp_path / "study.csv").write_text("\n".join(["recording,reference,subject,condition,offset", *rows]))
    return tmp_path / "study.csv"


def rows_of(folder):
    with (folder / "table.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    files = [*folder.glob("runs/*/*/*.csv"), folder / "table.csv", folder / "summary.json"]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def written_at(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/*/rates.csv")}


@pytest.fixture
def batch(cli, manifest, tmp_path):
    def run(*arguments, out="out"):
        where = () if {"--jobs", "--scheduler"} & set(arguments) else ("--jobs", 1)
        return cli("batch", "single-subject", "--manifest", manifest, "--out", tmp_path / out, *where, *arguments)

    return run


def test_a_manifest_gives_figures_by_subject_and_condition(batch, tmp_path):
    code, out, err = batch()
    assert code == 0, err
    rows = rows_of(tmp_path / "out")
    assert [float(row["median_breathing_bpm"]) for row in rows] == pytest.approx([16, 24, 20, 28], abs=0.2)
    assert "a1-belt.csv" in (tmp_path / "out" / rows[0]["folder"] / "report.html").read_text()
    (graph,) = json.loads((tmp_path / "out" / "summary.json").read_text())["graphs"]
    groups = graph["by_subject"] | graph["by_condition"]
    biases = {name: figures["breathing"]["bias_bpm"] for name, figures in groups.items()}
    assert biases == pytest.approx({"a": 0, "b": 1, "rest": 0.5, "after": 0.5}, abs=0.15)
    assert graph["breathing"]["repeated_measures"]["between_subject_sd_bpm"] == pytest.approx(0.5**0.5, abs=0.1)
    assert "repeated measures" in out and "coverage" in out


def test_a_bad_file_is_a_row_and_only_what_changed_is_run_again(batch, tmp_path):
    whole = (tmp_path / "a2.npy").read_bytes()
    (tmp_path / "a2.npy").write_bytes(whole[:30])
    (tmp_path / "b1-belt.csv").write_text("")
    code, _, err = batch()
    rows = rows_of(tmp_path / "out")
    assert (code, [row["status"] for row in rows]) == (1, ["ok", "failed", "unscored", "ok"])
    assert "a2.npy" in rows[1]["message"] and "is empty" in rows[2]["message"] and "2 of 4 ok" in err
    assert rows[2]["median_breathing_bpm"] and not rows[2]["breathing_within"]

    before = written_at(tmp_path / "out")
    (tmp_path / "a2.npy").write_bytes(whole)
    write_table(tmp_path / "b1-belt.csv", time_s=range(40), breathing_bpm=[20] * 40)
    code, _, err = batch()
    assert code == 0 and "3 of 4 runs were done already" in err
    assert before.items() < written_at(tmp_path / "out").items()

    (tmp_path / "radar.json").write_text('{"signal": "phase", "frame_rate_hz": 10.0}')
    assert "done already" not in batch()[2]
    assert float(rows_of(tmp_path / "out")[3]["median_breathing_bpm"]) == pytest.approx(14, abs=0.3)


def test_another_study_is_not_overwritten_unasked(batch, tmp_path):
    batch()
    before = contents(tmp_path / "out")
    code, _, err = batch("--set", "window_s=20")
    assert code == 1 and "--force" in err and contents(tmp_path / "out") == before
    assert batch("--set", "window_s=20", "--force")[0] == 0
    assert rows_of(tmp_path / "out")[0]["window_s"] == "20.0"


def test_a_study_folder_of_the_first_version_is_recognised(batch, tmp_path):
    shutil.copytree(V1, tmp_path / "old")
    assert "holds a study with other graphs" in batch(out="old")[2]
    assert batch()[0] == 0
    old, new = (json.loads((tmp_path / name / "summary.json").read_text()) for name in ("old", "out"))
    assert old["graphs"][0]["breathing"].keys() <= new["graphs"][0]["breathing"].keys() and old.keys() <= new.keys()
    assert rows_of(tmp_path / "old")[0].keys() <= rows_of(tmp_path / "out")[0].keys()


def test_names_stay_text_in_a_spreadsheet_and_on_disk(batch, manifest, tmp_path):
    manifest.write_text('recording,subject,age\na1.npy,=cmd(),-3\n../../x,@b,"+1,x"\n')
    batch()
    assert [(row["subject"], row["age"]) for row in rows_of(tmp_path / "out")] == [("'=cmd()", "-3"), ("'@b", "'+1,x")]


def test_compare_ranks_a_grid_and_pairs_the_subjects(cli, manifest, tmp_path):
    grid = ("--set", "vitals.breathing_high_hz=0.36,0.6", "--set", "step_s=2")
    plot = ("--plot", tmp_path / "a.svg") if pytest.importorskip("matplotlib") else ()
    code, out, err = cli(
        "compare",
        "single-subject",
        "--manifest",
        manifest,
        *grid,
        "--out",
        tmp_path / "out",
        "--jobs",
        1,
        "--json",
        *plot,
    )
    assert code == 0, err
    summary = json.loads(out)
    # Up to 0.36 Hz the two faster breathers, one recording of each subject, are out of reach.
    ranked = [(graph["graph"], graph["breathing"]["within"]) for graph in summary["graphs"]]
    assert ranked == [("vitals.breathing_high_hz=0.6", 1), ("vitals.breathing_high_hz=0.36", 0.5)]
    paired = next(row for row in summary["paired"] if row["figure"] == "within")
    assert (paired["subjects"], paired["mean"], paired["lower"]) == (2, -0.5, 2)
    assert "2. vitals.breathing_high_hz=0.36" in (tmp_path / "a.svg").read_text()


def test_a_graph_that_fails_where_another_runs_scores_blanks(cli, manifest, tmp_path):
    graphs = ("monopulse", "single-subject")
    code, out, _ = cli("compare", *graphs, "--manifest", manifest, "--out", tmp_path / "out", "--jobs", 1, "--json")
    ranked = [(graph["graph"], graph["failed"], graph["breathing"]["coverage"]) for graph in json.loads(out)["graphs"]]
    assert (code, ranked) == (1, [("single-subject", 0, 1), ("monopulse", 4, 0)])


def test_a_grid_that_grows_keeps_its_runs(cli, manifest, tmp_path):
    for windows in ("15", "15,20"):
        arguments = ("--manifest", manifest, "--set", f"window_s={windows}", "--out", tmp_path / "out", "--jobs", 1)
        code, out, err = cli("compare", "single-subject", *arguments)
    assert code == 0 and "4 of 8 runs were done already" in err and "the windows differ (15, 20 s)" in out


def test_a_slip_in_the_grid_is_refused_before_anything_runs(cli, manifest, tmp_path):
    grid = ("--set", "heart.use=spectral_rate,spectrl_rate")
    code, _, err = cli("compare", "single-subject", "--manifest", manifest, *grid, "--out", tmp_path / "out")
    assert code == 1 and "spectrl_rate" in err and not (tmp_path / "out").exists()


def test_a_task_that_always_kills_its_process_fails_alone():
    with closing(Processes(2)) as workers:
        outcomes = dict(workers.map(signal.raise_signal, [signal.SIGKILL, signal.SIGCONT, -1]))
    assert "died" in outcomes[0].reason and outcomes[1] is None and isinstance(outcomes[2], Failure)


def test_all_cores_equal_one_also_when_a_process_is_killed_midway(batch, tmp_path, monkeypatch):
    assert batch(*TRIPWIRE, out="plain")[0] == 0
    monkeypatch.setenv("TRIPWIRE", str(tmp_path / "tripped"))
    assert batch(*TRIPWIRE, "--jobs", 2)[0] == 0
    assert (tmp_path / "tripped").exists()
    assert contents(tmp_path / "out") == contents(tmp_path / "plain")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, on loopback. Nothing restarts a worker that dies."""
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with ExitStack() as stack:
        local = stack.enter_context(distributed.LocalCluster(n_workers=0, scheduler_port=0, protocol="tcp", **loopback))
        assert local.scheduler.http_server.address == "127.0.0.1"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--host", "127.0.0.1"]
        command += ["--no-nanny", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--local-directory", str(tmp_path / "dask")]
        workers = []
        for _ in range(2):
            environment = os.environ | {"TRIPWIRE": str(tmp_path / "tripped")}
            workers.append(stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)))
            stack.callback(workers[-1].kill)
        local.wait_for_workers(2, timeout=300)
        yield local.scheduler_address, workers


def test_a_dask_cluster_equals_the_plain_batch_also_when_a_worker_is_killed_midway(batch, tmp_path, cluster):
    address, workers = cluster
    for settings, deaths in (((), 0), (TRIPWIRE, 1)):
        assert batch(*settings, out=f"plain{deaths}")[0] == 0
        code, _, err = batch(*settings, "--scheduler", address, out=f"dask{deaths}")
        assert code == 0, err
        assert [worker.poll() for worker in workers].count(-signal.SIGKILL) == deaths
        assert contents(tmp_path / f"dask{deaths}") == contents(tmp_path / f"plain{deaths}")


def test_a_scheduler_that_does_not_answer_gets_a_message(batch, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("flowradar.evaluation.studies.workers.CONNECT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        code, _, err = batch("--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert code == 1 and "No Dask scheduler answers" in err and not (tmp_path / "out").exists()


def test_a_study_redraws_its_own_plot_and_no_other_file(batch, manifest, tmp_path):
    pytest.importorskip("matplotlib")
    plot = tmp_path / "agreement.png"
    assert batch("--plot", plot)[0] == 0
    first = plot.read_bytes()
    manifest.write_text(manifest.read_text().rpartition("\n")[0])
    code, _, err = batch("--plot", plot)
    assert code == 0 and "done already" in err and plot.read_bytes() != first
    assert "--force" in batch("--plot", plot, out="another")[2]
    plot.write_text("mine")
    assert "--force" in batch("--plot", plot)[2] and plot.read_text() == "mine"


def test_ctrl_c_while_workers_start_reaches_only_their_parent(tmp_path, monkeypatch, capfd):
    # Python imports this first of all, so each worker meets Ctrl-C before any code of ours runs in it.
    (tmp_path / "sitecustomize.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with closing(Processes(2)) as workers:
            assert dict(workers.map(abs, [-1, -2])) == {0: 1, 1: 2}
        with pytest.raises(KeyboardInterrupt), _ctrl_c_held():
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert "Traceback" not in capfd.readouterr().err


def test_advice_names_the_manifest_s_columns_and_not_the_options_of_evaluate(batch, manifest, tmp_path):
    write_table(tmp_path / "bare.csv", breathing_bpm=[24] * 40)
    manifest.write_text("recording,reference\na1.npy,a1-belt.csv\na2.npy,bare.csv\n")
    code, _, err = batch()
    assert code == 1 and "the manifest's offset column" in err and "the manifest's rate column" in err
    assert "--offset" not in err and "--rate" not in err
