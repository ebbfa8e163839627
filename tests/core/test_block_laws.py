"""Every registered block, now and later, is held to the laws here, on streams that shipped graphs really carry."""

import pickle
from functools import cache

import numpy as np
import pytest

from flowradar import FlowradarError
from flowradar.engine import Axis, Chunk, Context, Radar, SourceBlock, signal_spec
from flowradar.engine.chunk import as_columns
from flowradar.graph import Recipe, Registry
from flowradar.running import Observer, Run
from flowradar.simulation import load_scene, open_scene

SECONDS = 32
OVER_A_NETWORK = {"lsl", "mqtt"}  # Their own tests hold them to the laws, against a broker and a client.
BLOCKS = [n for n in Registry().names() if n not in OVER_A_NETWORK and not issubclass(Registry().get(n), SourceBlock)]
LOSSES = {"dropouts_s": [[7.0, 7.1], [29.0, 29.8]]}
HOSTS = [
    ("single-subject", "one-person", LOSSES),
    ("range-tracking", "one-person", LOSSES),
    ("auto", "one-person", LOSSES),
    ("auto", "cw-person", {"frame_rate_hz": 600, **LOSSES}),
    ("multi-subject", "two-people", {}),
    ("capon-phased-mimo", "xu-two-people", {}),
    (
        "monopulse",
        "cw-person",
        {"receivers": 2, "beamwidth_deg": 30, "steerable": True, "frame_rate_hz": 100, "snr_db": 15},
    ),
]


def planned(index):
    graph, scene, radar = HOSTS[index]
    aside = {"people": [{"range_m": 3.0, "angle_deg": 14}]} if graph == "monopulse" else {}  # So that the beam turns.
    recording = open_scene(load_scene(f"scene:{scene}", seconds=SECONDS, radar=radar, **aside))
    return Run(Recipe.load(graph, {"window_s": 12, "step_s": 1}), recording)


@cache
def recorded(index):
    """The rows that left each port of one host graph."""
    chunks = {}

    class Keep(Observer):
        def on_chunk(self, node, port, chunk):
            chunks.setdefault((node, port), []).append(chunk)

    run = planned(index)
    run.to_end([Keep()])
    return {port: Chunk.join(parts).between(0, run.frames_read) for port, parts in chunks.items()}


def pulses():
    """No scene gives real pulses, so these are made here: an echo whose range swings."""
    depth = np.arange(96) - 40 - np.sin(np.arange(20 * SECONDS) / 12)[:, None, None]
    axes = (Axis(name="antenna", size=1), Axis(name="range", size=96, step=0.00643, unit="m"))
    spec = signal_spec("rf", 20, Radar(), "float32", axes)
    rows = {"frame": np.arange(len(depth)), "data": np.exp(-((depth / 8) ** 2)) * np.cos(2 * depth)}
    return spec, Chunk(0, len(depth), as_columns({**rows, "valid": rows["frame"] > 1}, spec))


def fed(name):
    """The block with input specs and rows: from a node that uses it, or else from one that it could be swapped for."""
    cls = Registry().get(name)
    if name == "mix_down":
        return cls(), *({"rf": part} for part in pulses())
    needed = {port for port, declared in cls.inputs.items() if not declared.optional}
    places = [(index, node) for index in range(len(HOSTS)) for node in host_nodes(index)]
    for index, node in sorted(places, key=lambda place: type(place[1].block) is not cls):
        specs = {p: spec for p, spec in node.inputs.items() if p in cls.inputs and cls.inputs[p].takes(spec.kind)}
        try:
            block = node.block if type(node.block) is cls else cls()
            if specs and needed <= specs.keys() and block.plan(specs) is not None:
                ports = recorded(index)
                return block, specs, {p: Chunk.merge([ports[w.node, w.port] for w in node.wires[p]]) for p in specs}
        except FlowradarError:
            continue
    pytest.fail(f"no host graph has inputs for {name}: add one to HOSTS")


@cache
def host_nodes(index):
    return planned(index).nodes


def started(block, specs, folder):
    folder.mkdir()
    outputs = block.plan(specs)
    return outputs, block.start(Context(specs, outputs, lambda text: None, folder, start_unix_s=1.7e9))


def run_in_pieces(block, specs, inputs, cuts, folder, capsys):
    outputs, state = started(block, specs, folder)
    parts = [
        block.process(state, {port: chunk.between(start, stop) for port, chunk in inputs.items()})
        for start, stop in zip(cuts, cuts[1:], strict=False)
    ]
    parts.append(block.finish(state, cuts[-1]))
    results = {
        port: Chunk.join([Chunk(0, 0, as_columns((part or {}).get(port, []), spec)) for part in parts]).columns
        for port, spec in outputs.items()
    }
    return results, sorted(capsys.readouterr().out.splitlines())


@pytest.mark.parametrize("name", BLOCKS)
def test_any_chunks_give_the_same_rows_and_leave_the_inputs_alone(name, tmp_path, capsys):
    block, specs, inputs = fed(name)
    before = pickle.dumps([dict(chunk.columns) for chunk in inputs.values()])
    frames = next(iter(inputs.values())).stop
    # Repeated cuts make empty chunks; the first few make chunks of one frame.
    cuts = sorted([0, 0, 1, 2, 3, 3, *np.random.default_rng(1).integers(0, frames, 60).tolist(), frames, frames])
    whole, printed = run_in_pieces(block, specs, inputs, [0, frames], tmp_path / "whole", capsys)
    pieces, printed_in_pieces = run_in_pieces(block, specs, inputs, cuts, tmp_path / "pieces", capsys)

    assert printed == printed_in_pieces
    assert not whole or any(len(columns["frame"]) for columns in whole.values()) or name.endswith("_events")
    for port, columns in whole.items():
        assert (np.diff(columns["frame"]) >= 0).all()
        for column, values in columns.items():
            if values.dtype.kind in "fc":
                tolerance = 1e-5 * np.abs(np.nan_to_num(values)).max(initial=0)
                np.testing.assert_allclose(pieces[port][column], values, atol=tolerance, rtol=0, err_msg=column)
            else:
                np.testing.assert_array_equal(pieces[port][column], values, err_msg=column)
    assert pickle.dumps([dict(chunk.columns) for chunk in inputs.values()]) == before


def size_of(value, seen):
    """Roughly the bytes that a state keeps alive."""
    if id(value) in seen or isinstance(value, type) or callable(value):
        return 0
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        return value.nbytes if not isinstance(value.base, np.ndarray) else size_of(value.base, seen)
    if isinstance(value, dict):
        return sum(16 + size_of(item, seen) for item in value.values())
    if isinstance(value, list | tuple | set | frozenset) or type(value).__name__ == "deque":
        return sum(16 + size_of(item, seen) for item in value)
    return size_of(vars(value), seen) if hasattr(value, "__dict__") else 0


def later(chunk, frames, seconds):
    shifts = {"frame": frames, "time_s": seconds, "start_s": seconds, "end_s": seconds}
    columns = {name: values + shifts[name] if name in shifts else values for name, values in chunk.columns.items()}
    return Chunk(chunk.start + frames, chunk.stop + frames, columns)


@pytest.mark.parametrize("name", BLOCKS)
def test_state_stops_growing(name, tmp_path):
    block, specs, inputs = fed(name)
    _, state = started(block, specs, tmp_path / "run")
    frames, sizes = next(iter(inputs.values())).stop, []
    # Until the size has held for three laps, which takes a block with a memory of minutes a dozen.
    while len(sizes) < 4 or sizes[-1] > sizes[-4] + 256:
        lap = len(sizes)
        assert lap < 40, f"the state still grows after {lap * SECONDS} s: {sizes}"
        block.process(state, {port: later(chunk, lap * frames, lap * SECONDS) for port, chunk in inputs.items()})
        sizes.append(size_of(state, {}))
    block.finish(state, len(sizes) * frames)


@pytest.mark.parametrize("name", Registry().names())
def test_a_block_and_each_parameter_say_what_they_are(name):
    from flowradar.graph.describing import parameters_of, summary_of

    block = Registry().get(name)
    assert summary_of(block)
    assert [parameter.name for parameter in parameters_of(block) if not parameter.text] == []
