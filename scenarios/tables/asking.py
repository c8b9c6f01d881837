"""Refusals that a key would settle. One refusal names all the keys that a file needs."""

from collections.abc import Callable
from typing import TypeVar

from packemu.core.errors import ScenarioError
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.table import Table

MOST_OPTIONS = 12
"""A longer list of columns or series would bury the question."""

Read = TypeVar("Read")


class KeyNeeded(ScenarioError):
    """A refusal that `key` would settle. `likely` is a value with which the rest of the file can be tried."""

    def __init__(self, refusal: str, question: str = "", key: str = "", likely: str = "") -> None:
        super().__init__(refusal)
        self.question = question
        self.key = key
        self.likely = likely


def ask(table: Table, question: str, key: str, likely: str) -> KeyNeeded:
    """The refusal of a table for want of `key`."""
    return KeyNeeded(str(table.error(question)), question, key, likely)


def ask_which(table: Table, cause: str, key: str, options: list[str]) -> KeyNeeded:
    """The refusal of a table in which `key` must choose one of `options`. The most likely comes first."""
    shown = ("".join(filter(str.isprintable, option[:100])) for option in options[:MOST_OPTIONS])
    listed = " or ".join(f'"{option}"' for option in shown) + ", ..." * (len(options) > MOST_OPTIONS)
    return ask(table, f"{cause}. Choose one with {key} = {listed}.", key, options[0])


def asking_once(read: Callable[[FileSettings], Read], keys: FileSettings) -> Read:
    """What `read` gives. If it asks for a key, the refusal also has the questions that would come after that one."""
    try:
        return read(keys)
    except KeyNeeded as first:
        later = (f"Also, {question}" for question in _later_questions(read, keys, first))
        raise ScenarioError(" ".join([str(first), *later])) from None


def _later_questions(read: Callable[[FileSettings], object], keys: FileSettings, first: KeyNeeded) -> list[str]:
    answers = {first.key: first.likely}
    questions = []
    while True:
        try:
            read(keys.model_copy(update=answers))
        except KeyNeeded as needed:
            if needed.key not in answers:
                answers[needed.key] = needed.likely
                questions.append(needed.question)
                continue
        except ScenarioError:
            pass  # a likely answer may itself be the cause
        return questions
