"""Signals with known answers, and a way to send them through a few blocks."""

import numpy as np

import flowradar
from flowradar.engine import InputOptions
from flowradar.formats import open_array
from flowradar.graph import Recipe
from flowradar.running.run import Observer, Run

RATE_HZ = 20
TIMES_S = np.arange(40 * RATE_HZ) / RATE_HZ


def tone(hz, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * hz * TIMES_S)


def noise(size, seed=0):
    random = np.random.default_rng(seed)
    return size * (random.normal(size=TIMES_S.size) + 1j * random.normal(size=TIMES_S.size))


def described(signal):
    return {"signal": "iq" if np.iscomplexobj(signal) else "phase", "frame_rate_hz": RATE_HZ, "carrier_hz": 60e9}


def through(signal, *blocks, **params):
    """The last row that a chain of blocks gives for the whole signal as one window. `params` are the last block's."""
    nodes = {"radar": {"use": "source"}}
    for name in ("cut_windows", *blocks):
        nodes[name] = {"use": name, "inputs": {"signal": list(nodes)[-1]}}
    nodes["cut_windows"]["params"] = {"window_s": 40, "step_s": 40}
    nodes[blocks[-1]]["params"] = params
    return tapped({"version": 1, "nodes": nodes}, signal, blocks[-1])[-1]


def tapped(graph, signal, node, settings=None):
    rows = []
    with open_array(signal, InputOptions(radar=described(signal))) as recording:
        run = Run(Recipe.load(graph, settings), recording)
        wanted = run.graph.find_port(node)

        class Tap(Observer):
            def on_chunk(self, node, port, chunk):
                rows.extend(chunk.rows() if (node, port) == wanted else [])

        run.to_end([Tap()])
    return rows


def wave(signal, *blocks, **params):
    return through(signal, *blocks, **params)["data"][:, 0]


def rates(signal, settings=None):
    """What single-subject gives for an array, by column."""
    pipeline = flowradar.load("single-subject", {"window_s": 20, "step_s": 1, **(settings or {})})
    table = pipeline.run(signal, radar=described(signal))["rates"].to_pydict()
    return {name: np.array(values, None if name == "state" else float) for name, values in table.items()}
