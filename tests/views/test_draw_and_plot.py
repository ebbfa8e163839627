import itertools
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import ward
from page_checks import MARKUP
from ward_runs import ward_command

import flowradar
from flowradar.engine import Axis, Chunk, Column, Radar, Spec, signal_spec
from flowradar.engine.node import Node, Wire
from flowradar.formats.stream_file import StreamWriter
from flowradar.graph import Recipe, builtin_graphs
from flowradar.simulation import open_scene
from flowradar.views.drawing import draw_mermaid, draw_svg

SVG = "{http://www.w3.org/2000/svg}"


@pytest.mark.parametrize("name", builtin_graphs())
def test_every_shipped_graph_is_drawn_whole_and_without_overlap(cli, name):
    graph = Recipe.load(name).check()[0]
    code, output, _ = cli("draw", name)
    drawing = ElementTree.fromstring(output)
    boxes = {group.get("data-node"): group.find(f"{SVG}rect") for group in drawing.iterfind(f"{SVG}g[@data-node]")}
    assert code == 0 and list(boxes) == [node.name for node in graph.nodes]
    wires = [wire for node in graph.nodes for group in node.wires.values() for wire in group]
    assert len(drawing.findall(f"{SVG}path[@class='wire']")) == len(wires)
    assert output.count("frames later") == sum(wire.delay_frames > 0 for wire in wires)
    places = sorted([float(box.get(key)) for key in ("y", "x", "width")] for box in boxes.values())
    assert all(0 < x < x + width < float(drawing.get("width")) for _, x, width in places)
    assert all(a[0] < b[0] or a[1] + a[2] < b[1] for a, b in itertools.pairwise(places))


def test_mermaid_shows_the_graph_as_set(cli, tmp_path):
    arguments = ("draw", "single-subject", "--set", "heart.use=dbscan_rate", "--out", tmp_path / "graph.md")
    assert cli(*arguments)[0] == 0
    text = (tmp_path / "graph.md").read_text()
    assert text.startswith("```mermaid\nflowchart TD\n") and "vitals/heart<br/><i>dbscan_rate</i>" in text
    ids = {name: id for id, name in re.findall(r'(n\d+)\["([^<]+)', text)}
    assert f'{ids["range"]} -->|"profiles"| {ids["bin"]}' in text
    assert "--force" in cli(*arguments)[2] and cli(*arguments, "--force")[0] == 0
    assert ".svg" in cli("draw", "single-subject", "--out", tmp_path / "graph.png")[2]


def test_markup_in_a_name_stays_text_in_a_drawing():
    nodes = [Node(MARKUP, ward.Ward(), {}), Node("end", ward.Ward(), {"clock": (Wire(MARKUP, "rates"),)})]
    assert ElementTree.fromstring(draw_svg(nodes)).find(f"{SVG}g/{SVG}title").text == MARKUP
    label = draw_mermaid(nodes).splitlines()[1].removeprefix('  n0["').partition("<br/>")[0]
    assert not set(label) & set("<>\"'&")
    assert re.sub(r"#(\d+);", lambda code: chr(int(code[1])), label) == MARKUP


@pytest.fixture(scope="module")
def taps(tmp_path_factory):
    from flowradar.cli.main import main

    pytest.importorskip("matplotlib")
    folder = tmp_path_factory.mktemp("taps")
    nodes = [f"--tap={node}" for node in ("radar", "range", "bin", "clean", "breathing", "waveform", "gaps")]
    assert (
        main(["run", "single-subject", "scene:one-person", "--seconds=20", "--set=step_s=1", f"--out={folder}", *nodes])
        == 0
    )
    return {path.name.split(".")[-3]: path for path in (folder / "taps").iterdir()}


def panels(tap, **options):
    return {axes.get_title("left"): axes for axes in flowradar.plot(tap, **options).axes}


def test_each_stage_plots_as_its_kind_and_shows_the_person(taps):
    person = open_scene("scene:one-person").truth()["people"][0]
    breathing_bpm = 60 / np.diff([time_s for time_s in person["breaths_s"] if 5 < time_s < 22]).mean()
    assert len(panels(taps["radar"])["Its spectrum"].lines) == 4
    image = panels(taps["range"])["Movement by range"].images[0]
    range_m = np.linspace(*image.get_extent()[2:], len(image.get_array()))[image.get_array().mean(axis=1).argmax()]
    assert range_m == pytest.approx(person["range_m"], abs=0.15)
    assert len(panels(taps["bin"])["Constellation"].lines[0].get_xdata()) == 256
    rate_bpm, amplitude = panels(taps["clean"])["Spectrum"].lines[0].get_data()
    assert rate_bpm[amplitude.argmax()] == pytest.approx(breathing_bpm, abs=2)
    assert panels(taps["breathing"])["rate_bpm"].lines[0].get_ydata()[-1] == pytest.approx(breathing_bpm, abs=2)
    assert len(panels(taps["waveform"])["displacement_mm"].lines[0].get_xdata()) == 400
    assert "Window at 15.0 s" in panels(taps["clean"], until_s=15)


def test_the_command_writes_a_picture_or_says_why_not(cli, taps, tmp_path):
    assert cli("plot", taps["clean"])[0] == 0
    assert taps["clean"].with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "rates.csv").write_text("time_s\n1\n")
    for arguments, cause in (
        ([taps["clean"]], "--force"),
        ([taps["gaps"]], "no rows"),
        ([taps["clean"], "--out", tmp_path / "plot.doc"], ".png"),
        ([taps["clean"], "--until", "nan", "--force"], "above 0"),
        ([tmp_path / "missing.arrows"], "--tap"),
        ([tmp_path / "rates.csv"], "not a readable flowradar recording"),
    ):
        code, _, error = cli("plot", *arguments)
        assert code == 1 and cause in error


def test_events_are_strokes_from_start_to_end(cli, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli(*ward_command(tmp_path), "--tap", "ward.events")[0] == 0
    lines = {line.get_label(): line for line in panels(tmp_path / "out/taps/ward.events.arrows")["events"].lines}
    assert {10, 15} <= set(lines["apnea"].get_xdata()) and len(lines) == 3


def tap_of(path, spec, **columns):
    pytest.importorskip("matplotlib")
    count = len(columns["data"])
    with StreamWriter(path, spec) as writer:
        writer.write(Chunk(0, count, {"frame": np.arange(count), **columns}))
    return path


@pytest.mark.parametrize(("kind", "dtype", "title"), [("iq", "complex64", "Q"), ("phase", "float32", "Phase")])
def test_lost_frames_are_gaps_in_a_plot(tmp_path, kind, dtype, title):
    spec = signal_spec(kind, 10, Radar(), dtype, (Axis(name="channel", size=1),))
    data = np.arange(20)[:, None] * (1j if kind == "iq" else 1)
    tap = tap_of(tmp_path / "tap", spec, data=data, valid=np.arange(20) != 5)
    expected = np.where(np.arange(20) == 5, np.nan, np.arange(20))
    assert panels(tap)[title].lines[0].get_ydata() == pytest.approx(expected, nan_ok=True)


def test_a_kind_of_one_s_own_plots_by_its_axes(tmp_path):
    axes = (Axis(name="range", size=5, step=0.5, unit="m"), Axis(name="doppler", size=8, start=-4, unit="Hz"))
    spec = Spec(kind="mine", frame_rate_hz=10, axes=axes, columns={"data": Column(shape=(5, 8))})
    data = np.ones((1, 5, 8))
    data[0, 3, 6] = 100
    (panel, _) = flowradar.plot(tap_of(tmp_path / "tap", spec, data=data)).axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("doppler (Hz)", "range (m)")
    assert np.unravel_index(panel.images[0].get_array().argmax(), (5, 8)) == (3, 6)


def test_a_live_recording_is_plotted_by_its_folder(cli, tmp_path, request):
    pytest.importorskip("matplotlib")
    folder = shutil.copytree(request.config.rootpath / "tests/fixtures/v1/live", tmp_path / "live")
    assert cli("plot", folder)[0] == 0
    assert (folder / "recording.png").read_bytes().startswith(b"\x89PNG")
    ends_s = [flowradar.plot(path).axes[0].dataLim.x1 for path in (folder, *folder.glob("*.arrows"))]
    assert ends_s[0] > max(ends_s[1:])
    assert "holds no recording" in cli("plot", tmp_path)[2]
