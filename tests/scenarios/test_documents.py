"""The limit on nesting, and how files are read for a whole scenario."""

import json
from pathlib import Path

import pytest

import packemu
from packemu.core.errors import ScenarioError
from packemu.scenarios import files
from packemu.scenarios.documents import MAX_NESTING, parse_value, read_document

DEEP = 20_000
LIMIT = f"nested more than {MAX_NESTING} levels"


@pytest.mark.parametrize(
    "text",
    [
        "a." * DEEP + "a = 1",
        '"a" . ' * DEEP + "'a' = 1",
        "[" + "a." * DEEP + "a]",
        "x = {" + "a." * DEEP + "a = 1}",
        "x = " + "[" * DEEP + "]" * DEEP,
        "x = " + "{a.a.a.a.a = " * 20 + "1" + "}" * 20,
        '{"a":' * DEEP + "1" + "}" * DEEP,
    ],
    ids=range(7),
)
def test_a_file_that_is_nested_too_deeply_is_refused(text):
    Path("deep.toml").write_text(text)
    with pytest.raises(ScenarioError, match=rf"deep\.toml: is {LIMIT}"):
        packemu.load("deep.toml")


def test_dots_and_brackets_in_text_comments_and_numbers_are_not_nesting():
    noise = "[{." * 100 + "." * 100
    text = f'a = "\\"{noise}"\nb = \'{noise}\' # it\'s {noise}\nc = """\n"{noise}""""\nd = {[[0.5] * 100] * 100}\n'
    Path("flat.toml").write_text(text)
    assert read_document(Path("flat.toml"))["b"] == noise


def test_keys_values_and_dicts_have_the_same_limit():
    loop = {}
    loop["cells"] = loop
    with pytest.raises(ScenarioError, match=LIMIT):
        packemu.load(loop)
    with pytest.raises(ScenarioError, match=LIMIT):
        packemu.load("seven-bridges", {"a." * DEEP + "a": 1})
    for value in ("[" * DEEP, "{" + "a." * DEEP + "a=1}"):
        with pytest.raises(ScenarioError, match=LIMIT):
            parse_value(value)
    assert parse_value(json.dumps([[[1]]])) == [[[1]]]


def test_a_file_is_parsed_once_until_it_or_its_keys_change(monkeypatch):
    parsed, read_profile = [], files.read_profile
    monkeypatch.setattr(files, "read_profile", lambda *given: parsed.append(given) or read_profile(*given))

    def currents(**keys):
        steps = [{"profile": {"file": "drive.csv", **keys}}]
        document = {"load": {"profile": {"file": "drive.csv", **keys}}, "events": [{"type": "load", "steps": steps}]}
        assert len(files.inline_files(document, Path())) == 2
        document["load"]["profile"]["current"].clear()  # which must not reach any other copy
        return steps[0]["profile"]["current"]

    Path("drive.csv").write_text("time,current\n0,1\n1,2\n")
    assert (currents(), currents(), len(parsed)) == ([1, 2], [1, 2], 1)
    assert currents(positive="charges") == [-1, -2]
    Path("drive.csv").write_text("time,current\n0,1\n1,3\n")
    assert currents() == [1, 3]
