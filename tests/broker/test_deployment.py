"""The shipped broker settings, credentials and TLS, outside agents, and real time."""

import json
import math
import re
import subprocess
import sys
import time
from pathlib import Path

import msgpack
import pytest

import packemu
from brokers import Mosquitto
from packemu.broker.protocol import Command, Join, Reading, decode
from support import ROOT, cli, emulate, ended, numbers, saved, started, uneven, wait_for

pytestmark = pytest.mark.needs("mosquitto")

EXAMPLES = ROOT / "docs/examples"
SHIPPED = re.sub(r"(?m)^listener .*", "", (EXAMPLES / "mosquitto.conf").read_text())
SMALL = {"duration": 2, "cells": uneven()}
SECRET = "correct-horse-battery"


@pytest.fixture
def secured(tmp_path, monkeypatch):
    """TLS with a certificate for 127.0.0.1, passwords, and the example ACL."""
    request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-keyout", "key", "-out", "cert"], check=True, capture_output=True)
    Path("passwords").touch(mode=0o600)
    for user in ("plant", "agents"):
        subprocess.run(["mosquitto_passwd", "-b", "passwords", user, SECRET], check=True)
    for name, value in {"USERNAME": "plant", "PASSWORD": SECRET, "CA_FILE": "cert"}.items():
        monkeypatch.setenv(f"PACKEMU_MQTT_{name}", str(tmp_path / value) if name == "CA_FILE" else value)
    settings = f"certfile cert\nkeyfile key\npassword_file passwords\nacl_file {EXAMPLES / 'mosquitto.acl'}"
    with Mosquitto(tmp_path / "broker", f"{settings}\nset_tcp_nodelay true") as broker:
        yield f"mqtts://127.0.0.1:{broker.port}"


@pytest.mark.needs("openssl")
@pytest.mark.parametrize("wire", ["frames", "topics"])
def test_services_work_over_tls_under_the_example_acl_and_keep_the_password_secret(secured, monkeypatch, wire):
    with started("plant", saved(SMALL), "--broker", secured, "--wire", wire, "--out", "run") as plant:
        monkeypatch.setenv("PACKEMU_MQTT_USERNAME", "agents")
        with started("agents", "--broker", secured) as agents:
            outcomes = [ended(plant), ended(agents)]
    assert [code for code, _, _ in outcomes] == [0, 0]
    assert numbers(packemu.read_result("run").summary) == numbers(emulate("scenario.json").summary)
    assert SECRET not in repr(outcomes)
    assert not any(SECRET.encode() in file.read_bytes() for file in Path("run").iterdir())


@pytest.mark.needs("openssl")
@pytest.mark.parametrize(
    ("variable", "value", "host", "advice"),
    [
        ("PASSWORD", "wrong-horse", "127.0.0.1", "Check PACKEMU_MQTT_USERNAME and PACKEMU_MQTT_PASSWORD"),
        ("CA_FILE", "", "127.0.0.1", "Name its certificate authority"),
        ("USERNAME", "plant", "localhost", "use the host name on its certificate"),
    ],
)
def test_a_wrong_password_or_an_unverified_broker_is_refused(secured, monkeypatch, variable, value, host, advice):
    monkeypatch.setenv(f"PACKEMU_MQTT_{variable}", value)
    outcome = cli("run", saved(SMALL), "--broker", secured.replace("127.0.0.1", host))
    assert outcome.exit_code == 1
    assert advice in outcome.stderr
    assert "horse" not in outcome.stderr


def test_a_password_in_the_url_is_refused_and_not_echoed():
    outcome = cli("run", saved(SMALL), "--broker", f"mqtt://me:{SECRET}@127.0.0.1")
    assert outcome.exit_code == 2
    assert SECRET not in outcome.stderr


@pytest.fixture
def tuned(tmp_path):
    with Mosquitto(tmp_path / "broker", SHIPPED) as broker:
        yield broker


def outside_agent(broker, *modules):
    return started("127.0.0.1", broker.port, *modules, program=[sys.executable, str(EXAMPLES / "outside_agent.py")])


@pytest.mark.parametrize(("modules", "loss"), [([2], 0.05), ([1, 2, 3, 4], 0.05), ([1, 2, 3, 4], 0.85)])
def test_the_outside_example_balances_a_pack_exactly_as_our_agents_do(tuned, modules, loss):
    assert not re.search(r"(import|from) packemu", (EXAMPLES / "outside_agent.py").read_text())
    scenario = {"cells": uneven(capacitance=3), "network": {"delay": 0.1, "loss": loss}, "stop": "balanced"}
    with outside_agent(tuned, *modules) as agent:
        summary = packemu.run(scenario, broker=tuned.url, external=modules).summary
        assert ended(agent)[0] == 0
    assert summary["time_to_balance_s"] is not None
    assert numbers(summary) == numbers(emulate(scenario).summary)


def test_an_outside_agent_commands_a_short_module_with_a_list(tuned):
    code = (EXAMPLES / "outside_agent.py").read_text()
    highest = '[float(volts == max(own["voltage"])) for volts in own["voltage"]]'
    Path("agent.py").write_text(code.replace("decide(module, now[module])", f"(lambda own: {highest})(now[module])"))
    cells = {"count": 5, "voltage": [3.7, 3.7, 3.7, 3.7, 3.8]}
    scenario = {"cells": cells, "circuit": {"type": "passive", "cells_per_module": 3}, "duration": 1}
    with started("127.0.0.1", tuned.port, 2, program=[sys.executable, "agent.py"]):
        result = packemu.run(scenario, broker=tuned.url, external=[2])
    assert result["command"][5].tolist() == ["off", "[0, 1]"]
    assert result.summary["final_voltage_V"] == pytest.approx([3.7] * 4 + [3.8 * math.exp(-1 / (33 * 15))], abs=1e-4)


def test_a_service_with_an_edited_copy_of_the_controller_gives_a_warning(tuned):
    code = (EXAMPLES / "dead_band.py").read_text()
    Path("same.py").write_text(code, newline="\r\n")
    Path("edited.py").write_text(code.replace('"P2"', '"off"'))
    scenario, broker = saved({**SMALL, "controller": {"type": "dead-band"}}), ("--broker", tuned.url)
    with (
        started("agents", *broker, "--modules", "1-3", "--plugin", "same.py"),
        started("agents", *broker, "--modules", "4", "--plugin", "edited.py"),
    ):
        outcome = cli("plant", scenario, *broker, "--plugin", EXAMPLES / "dead_band.py")
    assert "The agents of 1 module(s) loaded other code for 'dead-band'" in outcome.stderr


def test_real_time_is_never_ahead_of_the_wall_clock():
    start = time.monotonic()
    outcome = cli("run", saved({**SMALL, "duration": 4}), "--broker", "memory", "--realtime", 4)
    assert outcome.exit_code == 0
    assert time.monotonic() - start >= 1


def test_in_real_time_a_lost_agent_is_counted_late_and_its_watchdog_applies(tuned):
    options = ("--broker", tuned.url, "--external", 2, "--out", "run", "--realtime")
    with outside_agent(tuned, 2) as agent, started("run", saved({**SMALL, "duration": 6}), *options) as run:
        wait_for(Path("run/timeseries.parquet/00000001.parquet").exists)
        agent.kill()
        code, _, err = ended(run)
    result = packemu.read_result("run")
    active = (result["command"] != "off").sum(axis=0)
    assert code == 0
    assert "commands missed their tick" in err
    assert 0 < active[1] < active[0]
    assert set(result["command"][-5:, 1]) == {"off"}
    assert result.summary["late_commands"] >= 60 - active[1]


def test_the_payloads_on_the_protocol_page_are_valid():
    page = (ROOT / "docs/protocol.md").read_text(encoding="utf-8")
    examples, listing = (re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("json", "text"))
    packed = [msgpack.packb(json.loads(line)) for line in examples.splitlines()]
    assert all(map(decode, (Join, Reading, Command), packed, ["65f0c1"] * 3))
    assert bytes.fromhex("".join(line[:54] for line in listing.splitlines())) == packed[2]
