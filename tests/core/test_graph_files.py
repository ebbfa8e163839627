import json

import jsonschema
import pytest

import flowradar
from flowradar.graph import Recipe, builtin_graphs


def write(path, nodes, **more):
    path.write_text(json.dumps({"version": 1, "nodes": nodes, **more}))
    return path


def block_of(graph, name):
    return next(node.block for node in graph.nodes if node.name.rpartition("/")[2] == name)


@pytest.mark.parametrize("name", builtin_graphs())
def test_every_shipped_graph_is_sound(name, cli):
    code, out, err = cli("check", name)
    assert (code, err) == (0, "")
    for graph in Recipe.load(name).check():
        if any("rates" in node.wires and graph.uses[node.name] == "results" for node in graph.nodes):
            assert {"window_s", "step_s"} <= graph.params.keys()


def test_the_schema_accepts_the_shipped_graphs_and_refuses_a_wrong_parameter(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema")[1]))
    for path in builtin_graphs().values():
        validator.validate(json.loads(path.read_text()))
    assert not validator.is_valid({"version": 1, "nodes": {"a": {"use": "range_fft", "params": {"window": "han"}}}})


def test_a_broken_graph_gets_every_fault_at_once_each_with_its_place(tmp_path, cli):
    nodes = {
        "radar": {"use": "source", "parms": {}},
        "typo": {"use": "range_ftt", "inputs": {"adc": "radar"}},
        "range": {"use": "range_fft", "inputs": {"adc": "rader"}, "params": {"windw": "hann", "fft_size": -1}},
        "rate": {"use": "spectral_rate", "inputs": {"signal": "range"}, "params": {"low_hz": "$lo"}},
        "a": {"use": "detrend", "inputs": {"signal": "b"}},
        "b": {"use": "detrend", "inputs": {"signal": "a"}},
        "loose": {"use": "arctangent"},
        "me": {"use": "g.json"},
    }
    code, _, err = cli("check", write(tmp_path / "g.json", nodes, params={"low": 1}))
    assert code == 1
    for fault in (
        "node 'radar', parms: unknown key. Did you mean 'params'?",
        "node 'typo', use: unknown block 'range_ftt'. Did you mean 'range_fft'?",
        "node 'range', inputs.adc: there is no node 'rader'. Did you mean 'radar'?",
        "node 'range', params.windw: range_fft has no such parameter. Did you mean 'window'?",
        "node 'range', params.fft_size: should be greater than or equal to 4",
        "node 'rate', inputs.signal: spectral_rate takes wave_window, but range.profiles gives profiles",
        "node 'rate', params.low_hz: the graph has no parameter 'lo'. Did you mean 'low'?",
        "node 'a', inputs.signal: a cycle with no delay (a -> b -> a)",
        "node 'loose', inputs.signal: not wired",
        "node 'me', use: g.json includes itself",
    ):
        assert fault in err


def test_a_band_above_nyquist_is_refused_before_anything_is_written(tmp_path, cli):
    out = tmp_path / "out"
    code, _, err = cli("run", "single-subject", "scene:one-person", "--set", "heart.high_hz=11", "--out", out)
    assert code == 1
    assert "vitals/heart" in err
    assert "Nyquist frequency, 10 Hz" in err
    assert not out.exists()


@pytest.mark.parametrize(("depth", "width", "limit"), [(30, 1, "16 deep"), (12, 10, "1000 nodes")])
def test_nesting_and_size_have_limits(tmp_path, cli, depth, width, limit):
    for level in range(depth):
        write(tmp_path / f"{level}.json", {f"n{k}": {"use": f"{level + 1}.json"} for k in range(width)})
    write(tmp_path / f"{depth}.json", {"radar": {"use": "source"}})
    code, _, err = cli("check", tmp_path / "0.json")
    assert code == 1
    assert limit in err


@pytest.mark.parametrize(
    "text",
    ["", "[]", "{", '{"version": 2, "nodes": {}}', '{"nodes": 3}', '{"version": 1, "nodes": {"a": 1}}', "[" * 9999],
)
def test_what_is_no_graph_gets_a_plain_message(tmp_path, cli, text):
    (tmp_path / "g.json").write_text(text)
    code, _, err = cli("check", tmp_path / "g.json")
    assert code == 1
    assert "g.json" in err
    assert "internal error" not in err


@pytest.mark.parametrize("use", ["evil.py", "evil", "evil:Block", "os.system"])
def test_a_graph_file_cannot_name_code(tmp_path, cli, monkeypatch, use):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "evil.py").write_text("open('ran', 'w')")
    code, _, err = cli("check", write(tmp_path / "g.json", {"radar": {"use": "source"}, "a": {"use": use}}))
    assert (code, "unknown block" in err) == (1, True)
    assert not (tmp_path / "ran").exists()


def test_set_reaches_graph_parameters_nodes_in_subgraphs_and_whole_blocks():
    settings = {"window_s": 30, "breathing.low_hz": 0.15, "vitals/clean": {"use": "impulse_removal"}}
    graph = Recipe.load("single-subject", settings).graph_for("adc")
    assert block_of(graph, "bin").window_s == 30
    assert block_of(graph, "breathing").low_hz == 0.15
    assert block_of(graph, "clean").block_name() == "impulse_removal"


def test_a_swap_drops_with_a_note_what_the_new_block_lacks_but_not_what_the_user_set():
    graph = Recipe.load("single-subject", {"heart_band.use": "detrend"}).graph_for("adc")
    assert any("low_hz" in note and "dropped" in note for note in graph.notes)
    with pytest.raises(flowradar.FlowradarError, match="params.low_hz: detrend has no such parameter"):
        flowradar.load("single-subject", {"heart_band.low_hz": 1, "heart_band.use": "detrend"})


@pytest.mark.parametrize(("setting", "hint"), [("windows_s=3", "'window_s'"), ("hart.low_hz=1", "'heart'")])
def test_a_setting_that_reaches_nothing_is_a_fault(cli, setting, hint):
    code, _, err = cli("check", "auto", "--set", setting)
    assert code == 1
    assert f"Did you mean {hint}" in err


@pytest.mark.parametrize("flags", [[], ["--flat"]])
def test_a_copied_graph_is_the_same_graph(tmp_path, cli, flags):
    assert cli("graphs", "auto/fmcw", "--copy", tmp_path / "mine.json", *flags)[0] == 0
    copy, original = (
        Recipe.load(name, {"heart.window_s": 15}).graph_for() for name in (tmp_path / "mine.json", "auto")
    )
    assert copy.document()["nodes"] == original.document()["nodes"]
    assert cli("graphs", "auto/fmcw", "--copy", tmp_path / "mine.json")[0] == 1


@pytest.mark.parametrize("name", [name for name in builtin_graphs() if not name.startswith("parts/")])
def test_a_sink_is_wired_like_the_results_even_if_they_are_in_a_subgraph(name):
    for graph in Recipe.load(name, sinks=["parquet"]).check():
        wires = {graph.uses[node.name]: node.wires for node in graph.nodes}
        assert "rates" in wires["parquet"] and wires["parquet"] == wires["results"]
