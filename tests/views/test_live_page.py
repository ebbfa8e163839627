import http.client
import json
import re
import signal
import socket
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from page_checks import MARKUP, assert_legible_on_a_phone, chart, painted_share
from ward_runs import command, line_matching, until, ward_command, ward_run

from flowradar.cli.options import parse_value
from flowradar.graph import Recipe
from flowradar.running import Run, open_input
from flowradar.views.live import LivePage

SCENE = "scene:one-person"


def ask(page, path, body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(page.url).netloc, timeout=60)) as connection:
        if body is not None:
            headers = {"Origin": page.url.rstrip("/"), **headers}
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, text, {k: v for k, v in headers.items() if v})
        response = connection.getresponse()
        return response.status, json.loads(response.read())


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    """The page of a recording whose run has finished."""
    run = Run(Recipe.load("single-subject", {"step_s": 1}, sinks=["parquet"]), open_input(SCENE), seconds=20)
    run.folder = tmp_path_factory.mktemp("replay")
    with closing(LivePage(MARKUP, 0, lambda: open_input(SCENE), parse_value)) as page:
        run.to_end([page])
        yield page


@pytest.fixture
def device():
    """The page of a device, and a function that lets its run go on for some seconds."""
    with closing(LivePage("ward", 0, None, parse_value)) as page:
        passes = ward_run(400, live=True).passes([page])
        next(passes)
        yield page, lambda seconds: [next(passes, None) for _ in range(seconds)]
        passes.close()


def test_the_page_follows_a_device(visit, device):
    live, go_on = device
    page = visit(live.url, may_lose_server=True)
    page.locator(".card", has_text="warming up").wait_for()
    go_on(12)
    page.locator(".card", has_text="pause in breathing").wait_for()
    assert re.search(r"11\.0 /min.*70 /min", page.locator(".card").first.text_content())
    assert "not ended" in page.locator("#events").text_content()
    assert painted_share(chart(page, "Displacement", person=1)) > 0.001
    assert painted_share(chart(page, "Movement by angle")) > 0.001
    page.click("[data-port='ward.rates']")
    assert painted_share(chart(page, "heart_bpm")) > 0.0005
    page.click("[data-node=ward]")
    page.locator("#details", has_text="of the graph's time").wait_for()
    assert page.locator("form").count() == 0
    go_on(17)
    page.locator(".card", has_text="gone").wait_for()
    assert_legible_on_a_phone(page)
    go_on(400)
    page.get_by_text("flowradar has stopped").wait_for()


def test_a_device_s_page_keeps_only_the_last_two_minutes(device):
    live, go_on = device
    go_on(299)
    results = ask(live, "/state")[1]["results"]
    assert results["span_s"] == [180, 300]
    assert [(person["id"], person["waveform"]["time_s"]["count"]) for person in results["people"]] == [
        (2, 2400),
        (3, 2400),
    ]
    assert [event["kind"] for event in results["events"]] == ["motion"]
    assert ask(live, "/trial", {"changes": {"ward.note": "x"}})[0] == 400


def test_browsers_that_stall_hold_up_neither_the_run_nor_another_browser(device):
    live, go_on = device
    address = urlsplit(live.url)
    go_on(150)
    with socket.socket() as never_reads, socket.create_connection((address.hostname, address.port)) as never_finishes:
        never_reads.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        never_reads.connect((address.hostname, address.port))
        never_reads.sendall(f"GET /state HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
        never_finishes.sendall(b"GET /state HTTP/1.1\r\n")
        assert go_on(100)[-1] == 251
        until(lambda: ask(live, "/state")[1]["results"]["span_s"][1] == 251)
        never_finishes.sendall(f"Host: {address.netloc}\r\n\r\n".encode())
        assert b"200" in never_finishes.recv(20), "it was still waiting all that time"


def test_each_kind_of_port_draws(visit, replay):
    page = visit(replay.url)
    page.get_by_text("finished").wait_for()
    assert page.locator("h1").text_content() == MARKUP
    for port in ("radar.out", "range.profiles", "bin.out", "vitals/clean.out", "vitals/heart.rate"):
        page.click(f"[data-port='{port}']")
        page.locator("#details h3", has_text=port).wait_for()
        assert painted_share(page.locator("#port-charts figure").first) > 0.0005, port


def test_a_change_shows_beside_the_old_result_and_downloads_as_a_graph(cli, visit, replay, tmp_path):
    page = visit(replay.url)
    page.get_by_text("finished").wait_for()
    page.click("[data-node='vitals/heart']")
    page.select_option("[name=use]", "autocorrelation_rate")
    page.fill("[name=low_hz]", "fast")
    page.get_by_text("Run with these changes").click()
    page.locator(".fault", has_text="low_hz").wait_for()
    page.select_option("[name=use]", "dbscan_rate")
    page.fill("[name=low_hz]", "1.7")
    page.get_by_text("Run with these changes").click()
    _, before, after = page.locator("#trial tr", has_text="Person 1, heart").inner_text().split("\t")
    assert float(before.split()[0]) < 100 < float(after.split()[0])
    assert "with changes" in chart(page, "Heart rate", person=1).text_content()
    assert_legible_on_a_phone(page)
    with page.expect_download() as download:
        page.get_by_text("Download the graph file").click()
    download.value.save_as(tmp_path / "graph.json")
    assert json.loads((tmp_path / "graph.json").read_text())["nodes"]["vitals/heart"]["use"] == "dbscan_rate"
    _, output, _ = cli("run", tmp_path / "graph.json", SCENE, "--seconds", 20, "--out", tmp_path / "again")
    assert f"heart {after.split()[0]}/min" in output
    page.get_by_text("Discard").click()
    page.locator("#trial").wait_for(state="hidden")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "example.org"}, 403),
        ({"Host": "localhost.example.org:80"}, 403),
        ({"Origin": "http://example.org"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_only_the_page_itself_is_answered(replay, headers, status):
    assert ask(replay, "/state", **headers)[0] == status
    assert ask(replay, "/trial", {"changes": {}}, **headers)[0] == status


@pytest.mark.parametrize(
    "body", ["[1]", "{", "[" * 60_000, '{"changes": 3}', '{"changes": {"window_s": {}}}'], ids=range(5)
)
def test_a_request_that_is_no_change_is_refused(replay, body):
    assert ask(replay, "/trial", body)[0] == 400


def test_a_change_must_say_where_it_comes_from(replay):
    assert ask(replay, "/trial", {"changes": {}}, Origin="")[0] == 403


def test_no_request_names_a_file(replay, tmp_path):
    (part := tmp_path / "part.json").write_text('{"version": 1, "nodes": {"marker": {"use": "marker"}}}')
    assert ask(replay, str(part.as_posix()))[0] == ask(replay, "/assets/live.js")[0] == 404
    assert ask(replay, f"/port?name={part}")[0] == 400
    for changes in (
        {"vitals/heart.use": str(part)},
        {"vitals.use": "parts"},
        {"window_s": json.dumps({"use": str(part)})},
        {"vitals/heart.use": "parquet"},
        {"parquet.prefix": "other"},
    ):
        fault = ask(replay, "/trial", {"changes": changes})[1]["fault"]
        assert re.search("single words only|cannot be changed here|cannot stand in", fault) and "marker" not in fault


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_the_command_serves_a_recording_until_ctrl_c(tmp_path):
    with command(*ward_command(tmp_path), "--view") as process:
        page = type("Page", (), {"url": line_matching(process.stderr, r"stays at (http://127\.0\.0\.1:\d+/)")[1]})
        assert ask(page, "/trial", {"changes": {"ward.note": "again"}}) == (200, {})
        until(lambda: not ask(page, "/trial")[1]["running"])
        trial = ask(page, "/trial")[1]
        assert (trial["warnings"], [person["stands_for"] for person in trial["results"]["people"]]) == (
            ["again"],
            [1, 2, 3],
        )
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0


def test_a_port_in_use_is_named(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, _, error = cli(*ward_command(tmp_path), "--view-port", taken.getsockname()[1])
    assert code == 1 and "--view-port" in error
    assert not (tmp_path / "out").exists()
