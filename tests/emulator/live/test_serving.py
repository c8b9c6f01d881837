"""The live page's server: whom it answers, and that nothing a browser does can hold up or change the run."""

import http.client
import json
import socket
import time
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from c_rules import write_rule
from support import PATIENCE, cli, cli_json, emulate, ended, numbers, saved, started, uneven

SCENARIO = {"name": "small", "duration": 20, "cells": uneven(4)}


def status(url, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def socket_of(url, **options):
    return connect(url.replace("http", "ws", 1) + "socket", proxy=None, **options)


def picture_where(page, condition):
    while True:
        page.send('{"do": "next"}')
        if (picture := json.loads(page.recv(PATIENCE)).get("picture")) and condition(picture):
            return picture


def test_it_answers_only_its_own_page_and_stays_paused_while_that_is_closed(live):
    process, url = live("run", saved(SCENARIO), "--broker", "memory", "--json")
    address = urlsplit(url)
    assert address.hostname == "127.0.0.1" and status(url, address.path) == 200
    for path in ("/", "/socket", "/main.js", "/report.html", address.path[:-2] + "/"):
        assert status(url, path) == 403
    assert status(url, address.path, Host=f"example.org:{address.port}") == 403
    assert status(url, address.path, Origin="http://example.org") == 403
    assert status(url, address.path + "report.html", Origin="http://example.org") == 403
    assert status(url, address.path + "..") == status(url, address.path + "report.html") == 404
    with socket.create_connection((address.hostname, address.port)) as plain:
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")  # with no Host
        assert plain.recv(12)[-3:] in (b"400", b"403")
    with pytest.raises(InvalidStatus, match="403"):
        socket_of(url, origin="http://127.0.0.1:1")
    with socket_of(url, origin=f"http://{address.netloc}") as page:
        for message in ("[", '{"do": "speed", "speed": -1}', '{"do": "pause"}', '{"do": "speed"}'):
            page.send(message)
        paused_at = picture_where(page, lambda picture: picture["isPaused"])["tick"]
    with socket_of(url) as page:
        picture = picture_where(page, lambda picture: True)
        assert (picture["isPaused"], picture["tick"]) == (True, paused_at)
        page.send('{"do": "resume"}')
    code, out, _ = ended(process)
    assert code == 0 and numbers(json.loads(out)) == numbers(emulate(SCENARIO).summary)


def test_outside_agents_outlast_a_pause_that_is_longer_than_their_patience(live, mosquitto):
    timeout = 2
    with started("agents", "--broker", mosquitto.url) as agents:
        process, url = live("plant", saved(SCENARIO), "--broker", mosquitto.url, "--timeout", timeout, "--json")
        with socket_of(url) as page:
            picture_where(page, lambda picture: picture["tick"] > 0)
            page.send('{"do": "pause"}')
            time.sleep(pause := 2 * timeout)
            page.send('{"do": "speed"}')
            page.send('{"do": "resume"}')
            while not json.loads(page.recv(PATIENCE)).get("picture", {}).get("ending"):
                pass  # the ending comes although this page asks for no more pictures
        code, out, _ = ended(process)
        assert code == 0 and ended(agents)[0] == 0
    summary = json.loads(out)
    assert numbers(summary) == numbers(emulate(SCENARIO).summary) and summary["messages_rejected"] == 0
    assert summary["simulated_time_s"] / summary["realtime_factor"] < summary["wall_time_s"] - 0.9 * pause


@pytest.mark.needs("cc")
def test_firmware_runs_as_a_service_beside_a_live_plant(live, mosquitto):
    rule = write_rule("static int ticks; answer->command[0] = ++ticks % view->module ? PACKEMU_P1 : PACKEMU_P2;")
    scenario = saved(SCENARIO | {"duration": 2, "controller": {"type": "rule"}})
    options = ("--broker", mosquitto.url, "--plugin", rule)
    with started("agents", *options) as agents:
        process, url = live("plant", scenario, *options, "--json")
        with socket_of(url) as page:
            page.send('{"do": "step"}')
            picture_where(page, lambda picture: picture["tick"] > 0)
            page.send('{"do": "speed"}')
            page.send('{"do": "resume"}')
            assert picture_where(page, lambda picture: picture["ending"])["ending"]["verdict"]["headline"]
        code, out, _ = ended(process)
        assert (code, ended(agents)[0]) == (0, 0)
    in_memory = cli_json("run", scenario, "--plugin", rule, "--broker", "memory")
    assert numbers(json.loads(out)) == numbers(in_memory)
    assert in_memory["energy_lost_J"] > 0


def test_a_port_that_cannot_be_used_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 70000):
            outcome = cli("run", saved(SCENARIO), "--live", "--live-port", port)
            assert outcome.exit_code == 2 and "--live-port: " in outcome.stderr
    assert "Add --live" in cli("run", saved(SCENARIO), "--live-port", 8000).stderr
