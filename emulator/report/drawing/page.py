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
from packemu.results.wording import counted

Html = NewType("Html", str)

ZOOM_HINT = "Hover for values. Drag across a chart to zoom all of them in time, and double-click to go back."
LONGEST_LARGE_HEADLINE = 170
"""Letters. In large type, more would take over three lines of a narrow window."""


def _asset(name: str) -> str:
    return files("packemu.report.drawing").joinpath(name).read_text(encoding="utf-8")


def paragraph(text: str) -> Html:
    """A note in small type; nothing if the text is empty."""
    return Html(f'<p class="note">{escape(text)}</p>' if text else "")


def verdict(headline: str, details: Iterable[str], tone: Tone) -> Html:
    """The box that opens a page: a headline, and then paragraphs. A long headline is set smaller."""
    box = f'<div class="verdict {tone}"><strong>{escape(headline)}</strong>{prose(details)}</div>'
    return Html(f'<div class="long">{box}</div>' if len(headline) > LONGEST_LARGE_HEADLINE else box)


def prose(paragraphs: Iterable[str]) -> Html:
    """Paragraphs in the usual type."""
    return Html("".join(f"<p>{escape(text)}</p>" for text in paragraphs))


def answers(texts: Sequence[tuple[str, str]]) -> Html:
    """Topics, each with its text beside it; nothing if there are none."""
    items = "".join(f"<dt>{escape(topic)}</dt><dd>{escape(text)}</dd>" for topic, text in texts)
    return Html(f'<dl class="answers">{items}</dl>' if texts else "")


def pointer_to_warnings(texts: Sequence[str]) -> list[str]:
    """A sentence for the opening box, since the first chart may push the warnings off the first screen."""
    return [f"Read the {counted(len(texts), 'warning').removeprefix('1 ')} further down."] if texts else []


def warnings(texts: Sequence[str]) -> Html:
    """A box that lists the warnings; nothing if there are none."""
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return Html(f'<div class="verdict warning"><b>Warnings</b><ul>{items}</ul></div>' if texts else "")


def section(title: str, *parts: Html) -> Html:
    """Parts under a heading."""
    return Html(f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>")


def command(purpose: str, text: str) -> Html:
    """A command that one click selects, after a sentence on what it does."""
    return Html(f"<div>{escape(purpose)}<code>{escape(text)}</code></div>")


def cases(items: Iterable[tuple[str, str, str]]) -> Html:
    """A numbered list. Each item has a title, a sentence, and a command that one click selects."""
    listed = "".join(
        f"<li><b>{escape(title)}</b><br>{escape(text)}{f'<code>{escape(command)}</code>' if command else ''}</li>"
        for title, text, command in items
    )
    return Html(f'<ol class="cases">{listed}</ol>')


def fold(title: str, *parts: Html) -> Html:
    """Parts that are hidden until their title is clicked; nothing if there are none."""
    return Html(f"<details><summary>{escape(title)}</summary>{''.join(parts)}</details>" if any(parts) else "")


def listing(title: str, text: str) -> Html:
    """Text in fixed-width type, folded."""
    return fold(title, Html(f"<pre>{escape(text)}</pre>"))


def figure(drawn: Figure) -> Html:
    """A section with a chart, which page.js draws. Below it, zoom.js shows the note that suits the view."""
    spec, for_script = themed(drawn.spec), drawn.spec.get("usermeta", {})
    if "rows" in for_script and for_script["rows"]["envelopeBeyond"] is None:  # zoom.js draws these from the rows
        spec["datasets"] = {"lines": [line | {"time": [], "value": []} for line in spec["datasets"]["lines"]]}
    source = json.dumps(spec, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    notes = "".join(f'<p data-view="{view}">{escape(note)}</p>' for view, note in for_script.get("notes", {}).items())
    chart = (
        f'<div class="chart" id="{escape(drawn.name)}" role="img" aria-label="{escape(drawn.title)}"></div>'
        f'<div class="view-notes">{notes}</div>'
        f'<script type="application/json" data-chart="{escape(drawn.name)}">{source}</script>'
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
        script="".join(map(_asset, ("zoom.js", "page.js"))),
    )
    write_text(path, page.encode(errors="replace").decode())  # a name taken from a file's may not be Unicode
