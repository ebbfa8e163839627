from typing import ClassVar

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowradar
from flowradar.engine import Axis, Block, Chunk, Column, Port, Radar, Recording, Slider, Spec, signal_spec
from flowradar.engine.arrow import Codec
from flowradar.engine.chunk import as_columns
from flowradar.graph import Recipe
from flowradar.running import Run, TableCollector
from flowradar.simulation import load_scene, open_scene

PHASE = signal_spec("phase", 10, Radar(), "float64", (Axis(name="channel", size=1),))


class Ones(Recording):
    def __init__(self, frames=50, fails_after=None):
        super().__init__("test", PHASE, frames)
        self.fails_after = fails_after

    def batches(self):
        for frame in range(0, self.frames, 5):
            if frame == self.fails_after:
                raise flowradar.FlowradarError("the cable was pulled")
            yield {"data": np.ones((5, 1))}


class AddEcho(Block):
    inputs: ClassVar = {"signal": Port("phase"), "echo": Port("phase", optional=True)}
    outputs: ClassVar = {"out": "phase"}

    def plan(self, inputs):
        return {"out": inputs["signal"]}

    def process(self, state, inputs):
        signal, echo = inputs["signal"], inputs.get("echo")
        assert not signal["data"].flags.writeable or not len(signal)
        data = signal["data"].copy()
        if echo:
            data[echo["frame"] - signal.start] += echo["data"]
        return {"out": {**signal.columns, "data": data}}


def loop(delay_frames):
    echo = {"from": "sum", "delay_frames": delay_frames}
    nodes = {"radar": {"use": "source"}, "sum": {"use": "add_echo", "inputs": {"signal": "radar", "echo": echo}}}
    return Recipe.load({"version": 1, "nodes": nodes}, blocks=[AddEcho])


@pytest.mark.parametrize("chunk_frames", [1, 3, 7, 1000])
def test_a_feedback_edge_delivers_each_row_exactly_its_delay_later(chunk_frames):
    collector = TableCollector(["sum"])
    Run(loop(7), Ones()).to_end([collector], chunk_frames)
    assert np.ravel(collector.take()["tap:sum"]["data"].to_pylist()).tolist() == [1 + f // 7 for f in range(50)]


def test_what_came_before_a_fault_of_the_source_is_still_computed():
    collector, run = TableCollector(["sum"]), Run(loop(100), Ones(fails_after=30))
    with pytest.raises(flowradar.FlowradarError, match="cable"):
        run.to_end([collector])
    assert collector.take()["tap:sum"].num_rows == 30
    assert run.ending == "failed"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda chunk: 1 / 0, "ZeroDivisionError"),
        (lambda chunk: {"frame": chunk["frame"]}, "lacks the column 'data'"),
        (lambda chunk: {**chunk.columns, "data": np.zeros((len(chunk), 2))}, "shape"),
        (lambda chunk: {**chunk.columns, "frame": chunk["frame"] + 1}, "rising frames"),
    ],
)
def test_a_block_that_breaks_its_contract_is_named(rows, message):
    class Broken(AddEcho):
        def process(self, state, inputs):
            return {"out": rows(inputs["signal"])}

    graph = {
        "version": 1,
        "nodes": {"radar": {"use": "source"}, "mine": {"use": "broken", "inputs": {"signal": "radar"}}},
    }
    with pytest.raises(flowradar.FlowradarError, match=f"node 'mine' .*{message}"):
        flowradar.load(graph, blocks=[Broken]).run(Ones())


@pytest.mark.parametrize("graph", ["auto", "single-subject"])
def test_a_whole_graph_gives_the_same_tables_at_any_chunk_size(graph):
    def tables(chunk_frames):
        collector = TableCollector()
        scene = load_scene("scene:one-person", seconds=26, radar={"dropouts_s": [[9, 9.1]]})
        Run(Recipe.load(graph), open_scene(scene)).to_end([collector], chunk_frames)
        return collector.take()

    whole, pieces = tables(None), tables(3)
    assert whole["rates"]["breathing_bpm"].null_count < whole["rates"].num_rows
    for name, table in whole.items():
        for row, other in zip(table.to_pylist(), pieces[name].to_pylist(), strict=True):
            assert other == {k: pytest.approx(v, abs=1e-3) if isinstance(v, float) else v for k, v in row.items()}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    dtype=st.sampled_from(["bool", "int16", "int32", "float32", "float64", "complex64", "complex128"]),
    shape=st.lists(st.integers(1, 3), max_size=3).map(tuple),
    rows=st.integers(0, 6),
    skip=st.integers(0, 6),
)
def test_ports_are_arrow_buffers_that_share_memory_with_their_views(dtype, shape, rows, skip):
    codec = Codec(Spec(kind="any", frame_rate_hz=1, columns={"data": Column(dtype=dtype, shape=shape)}))
    data = np.random.default_rng(0).integers(0, 99, (rows, *shape)).astype(dtype)
    batch = codec.wrap({"frame": np.arange(rows), "data": data})
    view = codec.view(batch.slice(min(skip, rows)))["data"]
    assert isinstance(batch, pa.RecordBatch)
    np.testing.assert_array_equal(view, data[skip:])
    assert not view.flags.writeable
    assert np.shares_memory(view, data) == bool(view.size)


def slid(values, valid, length_s=3):
    rows = {"frame": np.arange(len(values)), "data": values[:, None], "valid": valid}
    chunk = Chunk(0, len(values), as_columns(rows, PHASE))
    return {w.time_s: (w.samples[:, 0].copy(), w.state.name) for w in Slider(PHASE, length_s, 1).slide(chunk)}


def test_a_short_gap_is_bridged_exactly_for_a_cubic_and_never_with_its_garbage():
    cubic, valid = (np.arange(50) - 20.0) ** 3, ~np.isin(np.arange(50), [24, 31, 32])
    samples, state = slid(np.where(valid, cubic, 1e9), valid)[4]
    np.testing.assert_allclose(samples, cubic[10:40], atol=1e-6)
    assert state == "ok"


def test_a_long_gap_starts_the_window_again_without_shifting_the_clock():
    windows = slid(np.arange(90.0), (np.arange(90) < 35) | (np.arange(90) >= 45))
    assert [state for _, state in windows.values()] == ["warming_up"] * 2 + ["ok", "ok"] + ["gap"] * 3 + ["ok"] * 2
    assert windows[5][0].tolist() == [45, 46, 47, 48, 49]
