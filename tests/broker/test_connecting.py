"""A broker that refuses or closes a connection, and an agent that answers wrongly: the error names the true cause."""

import re
import shutil
import ssl
import subprocess
from contextlib import contextmanager

import msgpack
import paho.mqtt.client as paho
import pytest

import packemu
from brokers import OPEN, Bystander, Mosquitto, Relay
from packemu.broker.address import Address
from packemu.broker.mqtt import Connection
from support import emulate, numbers, uneven

pytestmark = pytest.mark.needs("mosquitto")

SMALL = {"duration": 1, "cells": uneven()}


async def connect(url, **waits):
    async with Connection(Address.parse(url), "packemutest", ["in"], print, print, **waits) as connection:
        return connection.connected


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """An authority as in Mosquitto's manual, the same one reissued, and certificates for a broker and a client."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    folder, new_key = tmp_path_factory.mktemp("keys"), "-newkey ec -pkeyopt ec_paramgen_curve:P-256"
    sign = "x509 -req -CA ca.crt -CAkey ca.key -CAcreateserial -days 1"
    for command in [
        f"req -new -x509 -days 1 -extensions v3_ca {new_key} -nodes -keyout ca.key -out ca.crt -subj /CN=ca",
        "req -new -x509 -days 1 -extensions v3_ca -key ca.key -out reissued.crt -subj /CN=ca "
        "-addext keyUsage=critical,keyCertSign,cRLSign",
        f"req -new {new_key} -nodes -keyout broker.key -out broker.csr -subj /CN=localhost",
        f"{sign} -in broker.csr -out broker.crt",
        f"req -new {new_key} -passout pass:open-sesame -keyout client.key -out client.csr -subj /CN=client",
        f"{sign} -in client.csr -out client.crt",
        f"req -x509 {new_key} -nodes -keyout stranger.key -out stranger.crt -subj /CN=stranger",
    ]:
        subprocess.run(["openssl", *command.split()], check=True, capture_output=True, cwd=folder)
    return folder


@pytest.fixture
def tls(keys, tmp_path, monkeypatch):
    """Starts a broker with TLS and these settings, and sets these variables to copies of the files in `keys`."""
    shutil.copytree(keys, tmp_path, dirs_exist_ok=True)

    @contextmanager
    def broker(settings="", **variables):
        for name, value in {"CA_FILE": "reissued.crt", **variables}.items():
            monkeypatch.setenv(f"PACKEMU_MQTT_{name}", str(tmp_path / value) if name.endswith("FILE") else value)
        files = "cafile ca.crt\ncertfile broker.crt\nkeyfile broker.key\n"
        with Mosquitto(tmp_path / "broker", OPEN + files + settings) as mosquitto:
            yield f"mqtts://localhost:{mosquitto.port}"

    return broker


async def test_strict_certificate_checks_are_named_and_the_advice_works(tls, monkeypatch):
    def as_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_python_3_13)
    advice = r"key usage.*3\.13.*-addext keyUsage=critical,keyCert"
    with tls(CA_FILE="ca.crt") as url, pytest.raises(packemu.RunError, match=advice):
        await connect(url)
    with tls(CA_FILE="reissued.crt") as url:
        assert await connect(url)


CLIENT = {"CERT_FILE": "client.crt", "KEY_FILE": "client.key"}


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({}, "requires a client certificate. Name one in PACKEMU_MQTT_CERT_FILE"),
        (CLIENT, "is encrypted. Set PACKEMU_MQTT_KEY_PASSWORD"),
        ({**CLIENT, "KEY_PASSWORD": "wrong"}, "PACKEMU_MQTT_KEY_PASSWORD does not open"),
        ({**CLIENT, "KEY_FILE": "stranger.key"}, "is not the key of"),
        ({**CLIENT, "KEY_FILE": "absent.key"}, "PACKEMU_MQTT_KEY_FILE: cannot read"),
        ({"KEY_FILE": "client.key"}, "PACKEMU_MQTT_CERT_FILE is not"),
        ({"CERT_FILE": "stranger.crt", "KEY_FILE": "stranger.key"}, "the client certificate in PACKEMU_MQTT_CERT_FILE"),
    ],
)
async def test_a_missing_or_unfit_client_certificate_is_named(tls, variables, said):
    errors = packemu.RunError, packemu.ScenarioError
    with tls("require_certificate true", **variables) as url, pytest.raises(errors, match=said):
        await connect(url)


def test_an_encrypted_key_opens_with_its_pass_phrase_in_workers_too(tls):
    with tls("require_certificate true", **CLIENT, KEY_PASSWORD="open-sesame") as url:
        assert packemu.run(SMALL, broker=url).summary["complete"]


@pytest.mark.parametrize(
    ("code", "said"),
    [(1, "MQTT 3.1.1"), (2, "the client id"), (3, "unavailable"), (4, "the password"), (5, "does not authorize")],
)
async def test_each_return_code_has_its_own_cause(mosquitto, code, said):
    with Relay(mosquitto.port, return_code=lambda count: code) as relay, pytest.raises(packemu.RunError) as error:
        await connect(relay.url, busy_wait=0.1)
    assert said in str(error.value)
    assert ("PASSWORD" in str(error.value)) == (code >= 4)


async def test_an_unavailable_server_is_tried_again(mosquitto):
    with Relay(mosquitto.port, return_code=lambda count: 3 if count < 3 else 0) as relay:
        assert await connect(relay.url)


def test_client_ids_are_what_every_broker_must_accept(mosquitto):
    packemu.run(SMALL, broker=mosquitto.url, wire="topics", run_id="a-long-run-id." * 4)
    ids = re.findall(r"New client connected from \S+ as (\S+)", mosquitto.log.read_text())
    assert len(set(ids)) == 6
    assert all(re.fullmatch("[0-9a-zA-Z]{1,23}", name) for name in ids)


def test_a_refusal_on_the_topics_wire_is_not_blamed_on_open_files(mosquitto):
    with (
        Relay(mosquitto.port, return_code=lambda count: 5 * (count > 3)) as relay,
        pytest.raises(packemu.RunError, match=r"took 1 of the 4 clients.*does not authorize") as error,
    ):
        packemu.run(SMALL, broker=relay.url, wire="topics")
    assert "open files" not in str(error.value)


@packemu.register_controller
class Wordy(packemu.Controller):
    name = "wordy"

    def step(self, view):
        return "off", "x" * 1000


@pytest.mark.parametrize(
    ("changes", "topic"), [({"cells.count": 400}, "setup"), ({"controller.type": "wordy"}, "frame/commands")]
)
def test_a_broker_s_limit_on_packets_is_named(tmp_path, changes, topic):
    with (
        Mosquitto(tmp_path / "broker", OPEN + "max_packet_size 3000") as broker,
        pytest.raises(packemu.RunError, match=rf"a packet of [\d,]+ bytes on packemu/v1/r/{topic}.*max_packet_size"),
    ):
        packemu.run(SMALL, set=changes, broker=broker.url, run_id="r", wire="frames")


def test_a_session_that_is_taken_over_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PACKEMU_MQTT_USERNAME", "everyone")
    with (
        Mosquitto(tmp_path / "broker", OPEN + "use_username_as_clientid true") as broker,
        pytest.raises(packemu.RunError, match="another client connects with the same id"),
    ):
        packemu.run(SMALL, broker=broker.url)


def test_a_session_that_is_taken_over_once_changes_nothing(mosquitto):
    scenario, rivals = {**SMALL, "duration": 40}, []

    def take_over(time, spread):
        if not rivals:
            name = re.search(r" as (\w+plant)", mosquitto.log.read_text())[1]
            rivals.append(paho.Client(paho.CallbackAPIVersion.VERSION2, name))
            rivals[0].connect("127.0.0.1", mosquitto.port)

    summary = packemu.run(scenario, broker=mosquitto.url, progress=take_over).summary
    assert any("made again" in warning for warning in summary["warnings"])
    assert numbers(summary) == numbers(emulate(scenario).summary)


@pytest.mark.parametrize("client", [r"packemu\w{8}plant", r"packemu\w{8}"], ids=["plant", "worker"])
def test_a_client_that_keeps_taking_a_session_over_is_named(mosquitto, client):
    rivals = []

    def take_over(time, spread):
        if not rivals:
            rivals.append(
                paho.Client(
                    paho.CallbackAPIVersion.VERSION2, re.search(rf" as ({client}) ", mosquitto.log.read_text())[1]
                )
            )
            rivals[0].reconnect_delay_set(0.001, 0.001)
            rivals[0].connect("127.0.0.1", mosquitto.port)
            rivals[0].loop_start()

    with pytest.raises(packemu.RunError, match=f"client id '{client}'.*another client connects with the same id"):
        packemu.run({**SMALL, "duration": 1e4}, broker=mosquitto.url, progress=take_over, timeout=2, wire="frames")
    rivals[0].disconnect()
    rivals[0].loop_stop()


@pytest.mark.parametrize(
    ("join", "command", "said"),
    [
        ({}, {"tick": "0"}, r"No answer to tick 0 from module 1.*module/1/command.*'tick' is '0' .*valid integer"),
        ({}, b'{"tick": 0}', "11 bytes arrived on .* it is not msgpack"),
        ({}, {"tick": 1}, "it is for tick 1, and the plant is at tick 0"),
        ({}, {"session": "old"}, "its session is 'old'"),
        ({}, {"estimated_soc": [0.5]}, "for each of the module's 2 cell"),
        ({}, {"fallback": "tired"}, "fallback is 'tired', but its reasons are"),
        ({"modules": 1}, {}, r"No agent joined .*/join.*'modules' is 1 .*valid list"),
    ],
)
def test_an_outside_agent_s_malformed_payload_is_described(mosquitto, join, command, said):
    def answer(client, _, message):
        session = {"session": msgpack.unpackb(message.payload)["session"]} if message.topic[-7:] != "command" else {}
        if message.topic.endswith("setup"):
            client.publish("packemu/v1/default/join", msgpack.packb(session | {"host": "c", "modules": [1]} | join))
        elif message.topic.endswith("reading"):
            good = session | {"tick": 0, "command": "off"}
            payload = command if isinstance(command, bytes) else msgpack.packb(good | command)
            client.publish("packemu/v1/default/module/1/command", payload)

    with Bystander(mosquitto.port) as outsider, pytest.raises(packemu.RunError, match=said):
        outsider.client.on_message = answer
        packemu.run({**SMALL, "cells": uneven(2)}, broker=mosquitto.url, external="all", timeout=0.1, wait=1)


async def test_a_password_that_is_not_text_is_named(mosquitto, monkeypatch):
    monkeypatch.setenv("PACKEMU_MQTT_USERNAME", "user")
    monkeypatch.setenv("PACKEMU_MQTT_PASSWORD", "p\udce4ss")
    with pytest.raises(packemu.ScenarioError, match="PACKEMU_MQTT_PASSWORD: is not UTF-8"):
        await connect(mosquitto.url)


async def test_an_unexpected_error_while_connecting_is_raised(mosquitto, monkeypatch):
    monkeypatch.setattr(Address, "credentials", lambda address: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        await connect(mosquitto.url)
