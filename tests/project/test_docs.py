"""The manual is in step with the product: its commands run, and its tables and links are whole."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import packemu
from packemu.broker import protocol
from support import ROOT, emulate, ended, started

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"(?:(Save as|Add to) `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def follow(name):
    """Do what a page says: save its files, and run its commands and its Python. Returns what they print."""
    printed = []
    for told, path, language, text in BLOCK.findall(page(name)):
        if told:
            with Path(path).open("w" if told == "Save as" else "a") as file:
                file.write(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for command in text.splitlines():
                with started(*shlex.split(command)[1:]) as process:
                    code, out, err = ended(process)
                assert code == 0, f"{command}: {err}"
                printed.append(out)
    return printed


def test_the_tutorial_runs_and_shows_what_it_says():
    shutil.copy(DOCS / "examples/dead_band.py", ".")
    printed = follow("tutorial.md")
    healthy, leaking = (packemu.read_result(name).summary for name in ("healthy", "leaking"))
    assert healthy["time_to_balance_s"] < 320
    assert healthy["active_until_s"] < 320 < leaking["active_until_s"]
    assert leaking["events"][0]["time_to_rebalance_s"] > 0
    assert Path("comparison.html").exists()
    assert "largest delay that balances" in printed[-2]
    assert "dead-band" in printed[-1]


def test_the_commands_on_circuits_run():
    assert sum("[circuit]" in out for out in follow("circuits.md")) == 3
    assert Path("cycle.png").exists()


def test_the_python_example_runs(capsys):
    follow("python.md")
    assert "(2001, 14)" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["scenarios", "validation"])
def test_a_generated_page_is_up_to_date(name):
    made, saved = runpy.run_path(str(DOCS / "generate.py"))[name](), page(f"{name}.md")
    number = re.compile(r"\d+(?:\.\d+)?")
    assert number.sub("#", saved) == number.sub("#", made), "run `make docs`"
    # Another processor may round a computed value's last digit the other way.
    slack = 0.01 if name == "validation" else 0
    assert [*map(float, number.findall(saved))] == pytest.approx([*map(float, number.findall(made))], rel=slack)


def unmentioned(names, name):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page(name)))))
    return set(names) - words


def test_every_public_name_result_and_payload_key_is_documented():
    result = emulate(cells={"count": 2, "model": "nmc"}, duration=0.1)
    summary = result.summary
    assert not unmentioned(packemu.__all__, "python.md")
    assert not unmentioned([*summary, *summary["losses_J"], *summary["ledger_J"], *result.columns], "results.md")
    payloads = protocol.Payload.__subclasses__()
    assert not unmentioned([name for payload in payloads for name in payload.model_fields], "protocol.md")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    assert path.name == "README.md" or f"(docs/{path.name})" in PAGES[0].read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
