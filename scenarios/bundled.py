"""The scenarios and studies that come with packemu."""

from pathlib import Path

LIBRARY = Path(__file__).parent / "library"
STARTER = Path(__file__).parent / "starter.toml"


def scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARY.glob("*.toml"))}


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARY.glob("studies/*.toml"))}
