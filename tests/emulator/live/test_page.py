"""The live page in Chromium, used as a person would: with the mouse and with keys."""

import json
import os
import re
import select
import signal
import subprocess
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from websockets.sync.client import connect

import packemu
from packemu.results.verdict import verdict_of
from support import PACKEMU, PATIENCE, emulate, ended, numbers, saved, uneven

pytestmark = pytest.mark.needs("chromium")

NAME = "<img src=x onerror=alert(1)> & co"
SCENARIO = {"name": NAME, "duration": 120, "cells": uneven(8)}
WIDTHS = (700, 1120)


def leaks(*cells, resistance=1000):
    return [{"type": "leak", "cell": cell, "resistance": resistance} for cell in cells]


def step(page, to):
    page.click("Step")
    page.shows("#time", to)


def run_to_the_end(page):
    page.click("Speed")
    page.press("End")
    page.click("Resume")


def places_of_controls(page):
    """Where each control is on the page, however far that is scrolled."""
    return page.evaluate("""[...document.querySelectorAll("main :is(button, input, select)")].map((control) => {
        const {x, y, width, height} = control.getBoundingClientRect();
        return [x, height && y + scrollY, width, height];
    }).concat(["pause", "step", "speed"].map((id) => document.getElementById(id).offsetLeft))""")


def focused(page):
    return page.evaluate("{const at = document.activeElement; at.ariaLabel ?? (at.labels?.[0] ?? at).textContent}")


def tab_to(page, name, key="Tab"):
    for _ in range(30):
        page.press(key)
        if focused(page) == name:
            assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
            return
    pytest.fail(f"{key} never reaches {name}")


def assert_nothing_is_clipped(page):
    for width in WIDTHS:
        page.resize(width, 900)
        page.wait_until("parseFloat(document.querySelector('#pack canvas').style.width) === pack.clientWidth")
        assert page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        clipped = page.evaluate("""
            [...document.querySelectorAll("#pack button, #pack span, #tiles dd *, #notable button *, #facts dd")]
            .filter((one) => one.innerText && (one.scrollWidth > one.clientWidth
                || one.matches("button") && one.scrollHeight > one.clientHeight))
            .map((one) => one.innerText)""")
        assert not clipped, width


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_double_click_acts_once_and_moves_nothing(page, watch, has_gap):
    run = watch(SCENARIO | {"events": leaks(1, 2, 3)})

    def double_click(name, selector, text):
        """In the gap, the page shows all that the first click did."""
        place = page.place_of(name)
        page.double_click(name, lambda: has_gap and page.shows(selector, text))
        page.shows(selector, text)
        assert page.place_of(name) == place

    before = places_of_controls(page)
    double_click("End leak, cell 1", "#events li", "until the next tick")
    double_click("Step", "#time", "0.1 s")
    assert places_of_controls(page) == before
    page.click("Cell 5")
    page.click("imbalance")
    double_click("Inject", "#events", "imbalance, cell 5")
    assert focused(page) == "Inject"
    step(page, "0.2 s")
    assert run.ticks_done == 2
    assert [(event.cell, event.end) for event in run.scenario.events] == [(1, 0.1), (2, None), (3, None), (5, None)]
    page.double_click("Resume", lambda: has_gap and page.shows("#status", "Running"))
    page.wait_until("parseFloat(document.getElementById('time').innerText) > 1")
    page.double_click("Pause", lambda: has_gap and page.shows("#status", "Paused"))
    page.shows("#status", "Paused")
    page.double_click("Loss", lambda: has_gap and page.shows("#events", "link, all to all"))
    step(page, "s")
    page.shows("#loss-note", "loses 50 %")
    assert len(page.texts("#events li")) == 5


def test_a_fault_that_the_slider_overrides_is_not_shown_as_active(page, watch):
    run = watch(SCENARIO)
    page.click("Link 1–2")
    page.click("link")
    page.fill("loss", "100 %")
    page.click("Inject")
    page.shows("#events", "Starts at the next tick")
    step(page, "0.1 s")
    assert page.texts("#events strong") == ["Active"] and len(page.texts(".link.faulty")) == 1
    assert page.text("#loss-note") == "Now links lose 0 % to 100 %."

    page.click("Loss")
    page.press(*["ArrowRight"] * 11)
    page.shows("#events", "loss 61 %")
    step(page, "0.2 s")
    assert page.text("#loss-value") == "61 %" and set(run.network.conditions["loss"]) == {0.61}
    assert page.texts("#events strong")[0] == "Overridden" and not page.texts(".link.faulty")
    assert "Loss, 1 → 2\n61 %" in page.text("#facts")

    page.click("Loss")
    page.press("Home", "Tab")
    page.shows("#events", "until the next tick")
    step(page, "0.3 s")
    assert page.texts("#events strong")[0] == "Active" and "Loss, 1 → 2\n100 %" in page.text("#facts")


def test_it_works_by_keyboard_alone(page, watch):
    run = watch(SCENARIO)
    tab_to(page, "Speed")
    with connect(page.evaluate("location.href").replace("http", "ws", 1) + "socket", proxy=None) as other_tab:
        other_tab.send('{"do": "speed", "speed": 0.5}')
        page.wait_until("document.activeElement.value === '-1'")
    tab_to(page, "Cell 1")
    for key, part, faults in [
        ("End", "Cell 8", ["imbalance", "leak", "capacity-fade", "resistance-rise"]),
        ("ArrowDown", "Module 4", ["module-dead", "module-stuck", "coupling-open", "agent-crash", "partition"]),
        ("Escape", "Module 4", ["link", "partition", "load"]),
        ("ArrowDown", "Link 3–4", ["link", "partition"]),
        ("ArrowUp", "Module 3", None),
        ("ArrowUp", "Cell 5", None),
        ("ArrowUp", "Sensor 3", ["sensor-stuck", "sensor-offset", "sensor-dropout", "lead-offset", "open-wire"]),
    ]:
        page.press(key)
        assert focused(page) == part and faults in (None, page.texts("#kinds button"))
    tab_to(page, "sensor-offset")
    page.press("Enter")
    tab_to(page, "Inject")
    page.press("Enter", "Enter")
    page.shows("#events", "sensor-offset, sensor 3")
    assert focused(page) == "Inject"
    tab_to(page, "Step", "Shift+Tab")
    page.press("Enter")
    page.shows("#facts", "sensor-offset")
    tab_to(page, "End sensor-offset, sensor 3")
    page.press(" ")
    page.shows("#events", "until the next tick")
    assert focused(page) == "End sensor-offset, sensor 3"
    assert [(event.at, event.end) for event in run.scenario.events] == [(0.1, 0.2)]
    tab_to(page, "Resume", "Shift+Tab")
    page.press(" ")
    page.shows("#status", "Running")


def test_a_tooltip_follows_the_run_and_there_is_no_false_all_clear(page, watch):
    events = [{"type": "sensor-stuck", "sensor": 1, "voltage": 9, "at": 0.2}, {"type": "contactor-welded"}]
    watch(SCENARIO | {"events": events, "protection": {"max_voltage": 4.2}})
    step(page, "0.1 s")
    page.mouse("Moved", page.place_of("Sensor 1"))
    assert page.text("#tooltip").startswith("Sensor 1\nMeasures: cells 1–2\nReading: 7.")
    page.press("Enter")
    page.shows("#tooltip", "Reading: 9.0000 V")
    assert "do not check it" in page.text("#tooltip") and "Suspect" not in page.text("#tiles")
    assert page.texts("#notable span")[2:] == ["unchecked", "unchecked"]
    assert "Contactor\nwelded" in page.text("#tiles")


@pytest.mark.parametrize(("name", "number"), [("pack-500", 337), ("pack-2000", 1999)])
def test_a_cell_is_found_by_its_number_or_as_the_highest(page, watch, name, number):
    voltages = watch(name).tick.pack.observed["rest_voltage"].round(5)

    def is_in_view(cell):
        return page.evaluate(f"""{{
            const button = document.querySelector("[aria-label='Cell {cell}']"), box = button.getBoundingClientRect();
            document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2) === button
        }}""")

    page.click("Find cell")
    page.press(*str(number), "Enter")
    assert page.text("#selected") == focused(page) == f"Cell {number}" and is_in_view(number)
    assert f"{voltages[number - 1]:.4f} V" in page.text("#facts")
    highest, lowest = np.argmax(voltages) + 1, np.argmin(voltages) + 1
    assert page.texts("#notable span")[:2] == [f"cell {highest}", f"cell {lowest}"]
    page.click(page.evaluate("highest.textContent"))
    assert page.text("#selected") == f"Cell {highest}" and is_in_view(highest)
    page.fill("Find cell", "2001")
    assert page.text("#find-error") == f"Use 1 to {len(voltages)}."


@pytest.mark.parametrize("name", ["car-pack", "car-8x12"])
def test_no_label_is_clipped(page, watch, name):
    watch(name)
    step(page, "00:00:")
    page.click("Module 2")
    assert_nothing_is_clipped(page)


def test_with_no_terminal_a_clicked_fault_replays_and_the_report_opens_after_the_exit(page, live):
    process, url = live("run", saved(SCENARIO), "--broker", "memory", "--json")
    page.visit(url)
    page.click("Pause")
    page.shows("#status", "Paused")
    assert page.text("h1") == NAME and not page.evaluate("document.images.length")
    paused_at = float(page.text("#time").split()[0])

    page.click("Sensor 2")
    page.click("sensor-stuck")
    page.fill("voltage (V)", "9 A")
    page.click("Inject")
    page.shows("#add-answer", "voltage: 'A' in '9 A' is the wrong unit")
    page.fill("voltage (V)", "9 V")
    page.click("Inject")
    page.shows("#events", "sensor-stuck, sensor 2")
    assert "9.0000 V" not in page.text("#facts")
    step(page, f"{paused_at + 0.1:.1f} s")
    assert "9.0000 V" in page.text("#facts")
    page.click("End sensor-stuck, sensor 2")
    page.click("Link 1–2")
    page.click("link")
    page.click("Inject")
    page.click("Delay")
    page.shows("#events", "link, all to all")

    run_to_the_end(page)
    code, out, _ = ended(process)
    page.shows("#answers", str(Path("out/report.html").absolute()))
    assert page.text("#headline") == f"{verdict_of(json.loads(out)).headline}."
    assert str(Path("out/scenario.toml").absolute()) in page.text("#answers")
    assert code == 0 and page.text("#time") == "120.0 s" and page.texts(".link.stale")
    assert all(request.startswith(url) for request in page.requests)
    assert NAME in page.title_behind("Open the report", f"{url}report.html")

    stuck, *links = tomllib.loads(Path("out/scenario.toml").read_text())["events"]
    assert (stuck["voltage"], stuck["at"]) == (9, pytest.approx(paused_at + 0.1)) and len(links) == 2
    assert numbers(json.loads(out)) == numbers(emulate("out").summary) != numbers(emulate(SCENARIO).summary)


@pytest.fixture
def terminal():
    """Starts packemu on a pseudo-terminal. Gives the process, and a function that reads until some text."""
    ours, theirs = os.openpty()
    processes = []

    def read_until(text):
        said = b""
        while text.encode() not in said:
            assert select.select([ours], [], [], PATIENCE)[0], said
            said += os.read(ours, 1)
        return said.decode()

    def start(*words):
        processes.append(subprocess.Popen([*PACKEMU, *words], stdin=theirs, stdout=theirs, stderr=theirs))
        return processes[-1], read_until

    yield start
    for process in processes:
        process.kill()
        process.wait()
    os.close(ours)
    os.close(theirs)


def test_in_a_terminal_it_waits_for_its_viewer_holds_a_pause_and_stays_up_with_a_ruined_pack(page, terminal):
    ruined = {
        "name": "ruined",
        "duration": 3000,
        "cells": {"count": 4, "model": "nmc", "capacity": "2 Ah", "resistance": 0.02},
        "circuit": {"type": "passive"},
        "controller": {"type": "charge", "period": 10},
        "protection": {},
        "events": [leak | {"at": 2500} for leak in leaks(2, 3, resistance="20 mOhm")],
    }
    process, read_until = terminal("run", saved(ruined), "--live", "--broker", "memory", "--out", "out")
    url = re.search(r"http://\S+", read_until("The run starts when you open that page"))[0]
    page.visit(f"{url}page.css")  # this is no viewer, but is answered only once the run is ready
    time.sleep(0.3)  # in which a run that did not wait would take three ticks
    with connect(url.replace("http", "ws", 1) + "socket", proxy=None, open_timeout=PATIENCE) as first_viewer:
        first_viewer.send('{"do": "pause"}')
        assert "layout" in json.loads(first_viewer.recv(PATIENCE))
        assert json.loads(first_viewer.recv(PATIENCE))["picture"]["tick"] == 0

    page.resize(700, 900)
    page.visit(url)
    page.shows("#detail", "No cell has been harmed.")
    assert page.texts("#notable span")[2:] == ["none", "none"]
    paused_at = page.text("#time")
    page.visit("about:blank")
    read_until("The run is paused")
    page.evaluate("history.back()")
    page.shows("#status", "Paused")
    assert page.text("#time") == paused_at

    page.click("Cell 2")
    page.click("leak")
    before = places_of_controls(page)
    run_to_the_end(page)
    said = read_until("Press Ctrl-C to leave")
    page.shows("#state.bad", "Open the report")
    assert places_of_controls(page) == before and page.evaluate("document.activeElement.id") == "state"
    assert "Harmed: cell 2" in said and "Report: out/report.html" in said

    page.visit(url)
    page.shows("#state.bad", "Open the report")
    summary = packemu.read_result("out").summary
    assert page.text("#headline") == f"{verdict_of(summary).headline}."
    assert summary["warnings"] and all(warning in page.text("#verdict") for warning in summary["warnings"])
    assert page.text("#duration") == "of 3000 s" and page.texts("#events strong") == ["Active at the end"] * 2
    assert "no discharge" in page.text("#tiles") and "believed" in page.text("#protection-plots")
    assert len(page.texts(".cell.harmed")) == 2
    page.click(page.evaluate("harmed.textContent"))
    page.click(page.evaluate("harmed.textContent"))
    assert page.text("#selected") == "Cell 3"
    page.click(page.evaluate("suspect.textContent"))
    assert page.text("#selected") == "Sensor 2" and page.text("#suspect span") == "cell 2"
    assert_nothing_is_clipped(page)
    page.call("Network.clearBrowserCache")
    assert "ruined" in page.title_behind("Open the report", f"{url}report.html")

    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0


def test_in_a_terminal_a_failed_run_stays_up_and_keeps_its_exit_status(page, terminal):
    Path("rule.py").write_text(
        "import packemu\n"
        "@packemu.register_controller\n"
        "class Failing(packemu.Controller):\n"
        "    name = 'failing'\n"
        "    def step(self, view):\n"
        "        return 'off' if view.tick < 2 else 1 / 0\n"
    )
    scenario = saved(SCENARIO | {"controller": {"type": "failing"}, "events": [leaks(1)[0] | {"at": 60}]})
    process, read_until = terminal("run", scenario, "--live", "--broker", "memory", "--plugin", "rule.py")
    page.visit(re.search(r"http://\S+", read_until("The run starts when"))[0])
    assert "Error: " in read_until("Press Ctrl-C to leave")
    page.shows("#state.bad", "division by zero")
    assert page.texts("#events strong") == ["Never began"]
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 1
