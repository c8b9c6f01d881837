"""The scenarios and studies that come with packemu."""

from pathlib import Path

LIBRARY = Path(__file__).parent / "library"
STARTER = Path(__file__).parent / "starter.toml"


def scenarios() -> dict[str, Path]:
    """The bundled scenarios, by name."""
    return {path.stem: path for path in sorted(LIBRARY.glob("*.toml"))}


def studies() -> dict[str, Path]:
    """The bundled studies, by name."""
    return {path.stem: path for path in sorted(LIBRARY.glob("studies/*.toml"))}


def cells() -> dict[str, Path]:
    """The bundled cell files, by name."""
    return {path.stem: path for path in sorted(LIBRARY.glob("cells/*.toml"))}
