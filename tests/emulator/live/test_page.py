"""The live page in Chromium, used as a person would."""

import json
import tomllib
from pathlib import Path

import pytest

from browser import chromium
from packemu.results.verdict import verdict_of
from support import emulate, ended, numbers, saved, uneven

NAME = "<img src=x onerror=alert(1)> & co"
SCENARIO = {"name": NAME, "duration": 120, "cells": uneven(8)}


def slide(page, name, value):
    page.evaluate(f"{{ const slider = document.getElementById('{name}'); slider.value = {value};"
                  "for (const kind of ['input', 'change']) slider.dispatchEvent(new Event(kind)); }")  # fmt: skip


def shows(page, selector, text):
    page.wait_until(f"document.querySelector({json.dumps(selector)})?.innerText.includes({json.dumps(text)})")


@pytest.mark.needs("chromium")
def test_a_clicked_fault_acts_and_replays(live, tmp_path):
    with chromium(tmp_path / "profile") as page:
        process, url = live("run", saved(SCENARIO), "--broker", "memory", "--json")
        page.visit(url)
        page.click("Pause")
        shows(page, "#status", "Paused")
        assert page.text("h1") == NAME and not page.evaluate("document.images.length")
        paused_at = float(page.text("#time").split()[0])

        page.click("Sensor 2")
        page.click("sensor-stuck")
        page.fill("voltage (V)", "9 A")
        page.click("Inject")
        shows(page, "#add-error", "voltage: 'A' in '9 A' is the wrong unit")
        page.fill("voltage (V)", "9 V")
        page.click("Inject")
        shows(page, "#events", "sensor-stuck, sensor 2")
        assert "9.0000 V" not in page.text("#facts")
        page.click("Step")
        shows(page, "#facts", "9.0000 V")
        assert page.text("#time") == f"{paused_at + 0.1:.1f} s"
        page.click("End sensor-stuck, sensor 2")
        shows(page, "#events", f"to {paused_at + 0.2:.1f} s")

        page.click("Link between modules 1 and 2")
        page.click("link")
        page.click("Inject")
        slide(page, "delay", 0.5)
        shows(page, "#events", "delay 500 ms")
        page.click("Resume")
        page.wait_until("document.querySelector('.link.stale')?.ariaLabel === 'Link between modules 1 and 2'")
        shows(page, "[aria-label='Link between modules 2 and 3']", "500 ms")

        page.resize(380, 700)
        page.wait_until("document.documentElement.scrollWidth <= innerWidth")
        slide(page, "speed", 6)
        code, out, _ = ended(process)
        shows(page, "#ending", str(Path("out/report.html").absolute()))
        assert page.text("#ending strong") == f"{verdict_of(json.loads(out)).headline}."
        assert code == 0 and page.text("#time") == "120.0 s"
        assert not page.complaints and all(request.startswith(url) for request in page.requests)

    stuck, *links = tomllib.loads(Path("out/scenario.toml").read_text())["events"]
    assert (stuck["voltage"], stuck["at"]) == (9, pytest.approx(paused_at + 0.1)) and len(links) == 2
    assert numbers(json.loads(out)) == numbers(emulate("out").summary) != numbers(emulate(SCENARIO).summary)


@pytest.mark.needs("chromium")
def test_a_ruined_pack_does_not_end_in_green(live, tmp_path):
    cells = {"count": 2, "model": "nmc", "capacity": "10 mAh"}
    leaks = [{"type": "leak", "cell": cell, "resistance": 1} for cell in (1, 2)]
    ruined = {"duration": 60, "cells": cells, "circuit": {"type": "passive"}, "events": leaks, "protection": {}}
    with chromium(tmp_path / "profile") as page:
        process, url = live("run", saved(ruined), "--broker", "memory", "--baseline")
        page.visit(url)
        shows(page, "#status", "Running")
        slide(page, "speed", 6)
        assert ended(process)[0] == 0
        shows(page, "#ending.failed", "Harmed: cell 1 was drained")
        shows(page, "#tiles", "cell harmed")
        shows(page, "#harm", "Harm: cell 1 was drained at")
        shows(page, "#tiles", "no discharge")
        page.wait_until("document.querySelectorAll('.cell.harmed').length === 2")
        assert "believed" in page.text("#protection-plots") and not page.complaints
