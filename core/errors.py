"""The two ways in which a job can fail: bad input, and a run that broke."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class ScenarioError(ValueError):
    """Bad input, found before anything ran. The message names the file and the key, and says how to fix it."""


class RunError(RuntimeError):
    """A run that started and could not finish. The message names the cause."""


class SettingError(ValueError):
    """A bad value under `key`, which is relative to the table being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key
        self.message = message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


def suggest(word: object, known: Iterable[str]) -> str:
    """Advice on an unknown name: its best match, or else all the choices."""
    choices = sorted(known)
    close = get_close_matches(str(word).lower(), choices, n=1, cutoff=0.7)
    return f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(choices)}."


@contextmanager
def under_key(prefix: str) -> Iterator[None]:
    """Put `prefix` before the key of a SettingError that is raised inside."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{prefix}.{error.key}", error.message) from None
