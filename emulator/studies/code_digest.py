"""Telling whether two runs were computed by the same code, so that a sweep never mixes their results."""

from functools import cache

from packemu.core.source_digest import PACKAGE, digest_folder

DECIDES_NO_NUMBER = {"cli", "design", "fitting", "library", "live", "report", "studies", "validation", "verdict"}
"""Folders that are left out. Any other counts, a new one too."""


@cache
def code_digest() -> str:
    """Changes with every edit to the code that computes a run, so nobody has to remember to raise a number."""
    return digest_folder(PACKAGE, DECIDES_NO_NUMBER)
