"""Telling whether two runs were computed by the same code, so that a sweep never mixes their results."""

import hashlib
from functools import cache
from pathlib import Path

import packemu

_DECIDES_NO_NUMBER = {"cli", "design", "fitting", "library", "live", "report", "studies", "validation"}
"""Folders that are left out. Any other counts, a new one too."""


def digest_folder(package: Path) -> str:
    """A digest of the code and the tables in a package. It does not depend on the system's line endings."""
    files = {file.relative_to(package).parts: file for pattern in ("*.py", "*.csv") for file in package.rglob(pattern)}
    digest = hashlib.sha256()
    for parts, file in sorted(files.items()):
        if _DECIDES_NO_NUMBER.isdisjoint(parts):
            digest.update(b"\n".join(["/".join(parts).encode(), *file.read_bytes().splitlines()]))
    return digest.hexdigest()[:16]


@cache
def code_digest() -> str:
    """Changes with every edit to the code that computes a run, so nobody has to remember to raise a number."""
    return digest_folder(Path(packemu.__file__).parent)
