"""Against a mosquitto that each test starts on loopback."""

import getpass
import json
import shutil
import socket
import subprocess

import pytest
from ward_runs import until, ward_command, ward_run

paho = pytest.importorskip("paho.mqtt.client", reason="MQTT is not tested: no paho-mqtt")
MOSQUITTO = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="MQTT is not tested: no mosquitto")
STATUS = "flowradar/radar/status"


class Broker:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.settings = {"mqtt.host": "127.0.0.1", "mqtt.port": self.port}
        self._folder, self._process, self._clients = folder, None, []

    def start(self, access="allow_anonymous true"):
        config = self._folder / "mosquitto.conf"
        config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{access}\n")
        self._process = subprocess.Popen([MOSQUITTO, "-c", config], stderr=subprocess.PIPE, text=True)
        assert any("running" in line for line in self._process.stderr)

    def stop(self):
        for client in self._clients:
            client.disconnect()
            client.loop_stop()
        if self._process:
            self._process.kill()
            self._process.communicate()
        self._process, self._clients = None, []

    def listen(self):
        """A list that grows by (topic, text) with each message."""
        heard, subscribed = [], []
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: heard.append((message.topic, message.payload.decode()))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.loop_start()
        self._clients.append(client)
        until(lambda: subscribed)
        return heard


@pytest.fixture
def broker(tmp_path):
    yield (broker := Broker(tmp_path))
    broker.stop()


def on(heard, topic):
    return [json.loads(text) for name, text in heard if name == f"flowradar/radar/{topic}"]


def test_a_subscriber_gets_rates_events_and_who_is_there(cli, broker, tmp_path):
    broker.start()
    heard = broker.listen()
    settings = [f"--set={name}={value}" for name, value in broker.settings.items()]
    code, _, error = cli(*ward_command(tmp_path), "--sink", "mqtt", *settings)
    until(lambda: (STATUS, "offline") in heard)
    assert (code, error) == (0, "")
    assert [text for topic, text in heard if topic == STATUS] == ["online", "offline"]
    first = [(row["person"], row["heart_bpm"], row["state"]) for row in on(heard, "rates/1")]
    absent = [(None, None, "absent")]
    assert first == absent + [(1, None, "warming_up")] * 2 + [(1, 70, "ok")] * 18 + absent + [(3, 90, "ok")] * 4
    assert on(heard, "people") == [0, 1, 2, 1, 2]
    assert [(row["kind"], row["end_s"]) for row in on(heard, "events")][1:3] == [("apnea", None), ("apnea", 15)]
    assert len(on(heard, "beats")) == 20 + 25 + 4


def test_messages_do_not_depend_on_the_chunk_size(broker):
    broker.start()
    heard = broker.listen()
    for runs, chunk_frames in enumerate((7, 600), start=1):
        ward_run(sinks=["mqtt"], settings=broker.settings).to_end(chunk_frames=chunk_frames)
        until(lambda runs=runs: heard.count((STATUS, "offline")) == runs)
    assert heard[: len(heard) // 2] == heard[len(heard) // 2 :]


def test_home_assistant_finds_sensors_whose_templates_read_the_messages(broker):
    jinja2 = pytest.importorskip("jinja2")
    broker.start()
    heard = broker.listen()
    ward_run(sinks=["mqtt"], settings=broker.settings).to_end()
    until(lambda: (STATUS, "offline") in heard)
    # One who subscribes afterwards, as Home Assistant does when it restarts.
    retained = broker.listen()
    until(lambda: sum(topic.endswith("/config") for topic, _ in retained) == 10)
    entities = {topic: json.loads(text) for topic, text in retained if topic.startswith("homeassistant/")}
    assert len({entity["unique_id"] for entity in entities.values()}) == 10
    assert {entity["availability_topic"] for entity in entities.values()} == {STATUS}

    def states(component, key):
        entity = entities[f"homeassistant/{component}/flowradar_radar/{key}/config"]
        template = jinja2.Template(entity["value_template"], undefined=jinja2.StrictUndefined)
        texts = [text for topic, text in heard if topic == entity["state_topic"]]
        return {template.render(value=text, value_json=json.loads(text)) for text in texts}

    assert states("sensor", "heart_bpm_2") == {"80.0"}
    assert states("sensor", "breathing_bpm_2") == {"12.0", "None"}
    assert states("sensor", "range_m_2") == {"1.5"}
    assert states("binary_sensor", "occupancy") == {"ON", "OFF"}


def test_a_broker_that_goes_away_is_taken_up_again(broker):
    broker.start()
    heard = broker.listen()
    run = ward_run(40, ["mqtt"], broker.settings, live=True)
    for time_s in run.passes():
        if time_s == 2:
            until(lambda heard=heard: (STATUS, "online") in heard)
            broker.stop()
        elif time_s == 20:
            broker.start()
            heard = broker.listen()
            until(lambda heard=heard: (STATUS, "online") in heard)
    until(lambda: (STATUS, "offline") in heard)
    assert (run.ending, run.time_s) == ("complete", 40)
    assert [row["time_s"] for row in on(heard, "rates/2")] == list(range(21, 41))
    assert any(topic.endswith("heart_bpm_2/config") for topic, _ in heard), "the new broker is told of the sensors"
    assert any("tried again" in warning for warning in run.warnings)


def test_a_broker_that_is_down_from_the_start_only_warns(broker):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = ward_run(sinks=["mqtt"], settings={**broker.settings, "mqtt.port": closed.getsockname()[1]})
        run.to_end()
    assert run.ending == "complete" and "cannot be reached" in run.warnings[0]


@pytest.mark.skipif(not shutil.which("mosquitto_passwd"), reason="no mosquitto_passwd")
@pytest.mark.parametrize(("password", "is_refused"), [("s3cret", False), ("wrong", True)])
def test_the_password_comes_from_the_environment(broker, tmp_path, monkeypatch, password, is_refused):
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "nurse", "s3cret"], check=True)
    broker.start(f"password_file {tmp_path / 'users'}")
    monkeypatch.setenv("FLOWRADAR_MQTT_PASSWORD", password)
    run = ward_run(5, ["mqtt"], {**broker.settings, "mqtt.username": "nurse"})
    run.to_end()
    assert ["refused" in warning for warning in run.warnings] == [True] * is_refused
    assert password not in json.dumps(run.graph.document())


@pytest.mark.parametrize("setting", ["mqtt.name=a/#", "mqtt.discovery_prefix=+", "mqtt.host=mqtt://127.0.0.1"])
def test_a_name_cannot_become_a_topic_or_an_address(cli, broker, tmp_path, setting):
    settings = [f"--set={name}={value}" for name, value in broker.settings.items()]
    code, _, error = cli(*ward_command(tmp_path), "--sink", "mqtt", *settings, "--set", setting)
    assert code == 1 and setting.partition("=")[0].removeprefix("mqtt.") in error
