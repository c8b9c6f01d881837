"""One HTML file that needs nothing else. Every function here escapes the text that it is given."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NewType

from packemu import __version__
from packemu.report.drawing.vega import Figure, script, themed
from packemu.results.folders import write_text
from packemu.results.result import FORMAT_VERSION
from packemu.results.verdict import Tone

Html = NewType("Html", str)

ZOOM_HINT = "Hover for values. Drag across a chart to zoom all of them in time, and double-click to go back."


def _asset(name: str) -> str:
    return files("packemu.report.drawing").joinpath(name).read_text(encoding="utf-8")


def paragraph(text: str) -> Html:
    """A note in small type; nothing if the text is empty."""
    return Html(f'<p class="note">{escape(text)}</p>' if text else "")


def verdict(headline: str, details: Iterable[str], tone: Tone, answers: Sequence[tuple[str, str]] = ()) -> Html:
    """The box that opens a page: a headline, then paragraphs, then a topic and its text for each of the `answers`."""
    lines = "".join(f"<p>{escape(line)}</p>" for line in details)
    if answers:
        lines += f"<dl>{''.join(f'<dt>{escape(topic)}</dt><dd>{escape(text)}</dd>' for topic, text in answers)}</dl>"
    return Html(f'<div class="verdict {tone}"><strong>{escape(headline)}</strong>{lines}</div>')


def warnings(texts: Sequence[str]) -> Html:
    """A box that lists the warnings; nothing if there are none."""
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return Html(f'<div class="verdict warning"><b>Warnings</b><ul>{items}</ul></div>' if texts else "")


def tiles(values: Iterable[tuple[str, str]]) -> Html:
    """A grid of labelled values."""
    items = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in values)
    return Html(f'<dl class="tiles">{items}</dl>')


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """What follows a line break in a cell is set small."""

    def cell(text: str) -> str:
        first, _, rest = text.partition("\n")
        return f"<td>{escape(first)}{f'<small>{escape(rest)}</small>' if rest else ''}</td>"

    head = "".join(f"<th>{escape(name).replace('.', '.<wbr>').replace('_', '_<wbr>')}</th>" for name in header)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return Html(f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>')


def section(title: str, *parts: Html) -> Html:
    """Parts under a heading."""
    return Html(f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>")


def cases(items: Iterable[tuple[str, str, str]]) -> Html:
    """A numbered list. Each item has a title, a sentence, and a command that one click selects."""
    listed = "".join(
        f"<li><b>{escape(title)}</b><br>{escape(text)}{f'<code>{escape(command)}</code>' if command else ''}</li>"
        for title, text, command in items
    )
    return Html(f'<ol class="cases">{listed}</ol>')


def listing(title: str, text: str) -> Html:
    """Text in fixed-width type, which is hidden until its title is clicked."""
    return Html(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")


def figure(drawn: Figure) -> Html:
    """A section with a chart, which page.js draws."""
    spec = json.dumps(themed(drawn.spec), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    chart = (
        f'<div class="chart wide" id="{escape(drawn.name)}" role="img" aria-label="{escape(drawn.title)}"></div>'
        f'<script type="application/json" data-chart="{escape(drawn.name)}">{spec}</script>'
    )
    return section(drawn.title, paragraph(drawn.caption), Html(chart))


def write_page(path: Path, title: str, parts: Iterable[Html]) -> None:
    """Write the parts as one page, with the style and the scripts inside it."""
    page = Template(_asset("page.html")).substitute(
        format_version=FORMAT_VERSION,
        version=__version__,
        title=escape(title),
        body="\n".join(parts),
        style=_asset("page.css"),
        vega=script(),
        script=_asset("page.js"),
    )
    write_text(path, page.encode(errors="replace").decode())  # a name taken from a file's may not be Unicode
