"""A verdict and one plot, as a notebook shows them. It needs no script, so it also shows in a saved notebook."""

import base64
from collections.abc import Iterable
from html import escape

from packemu.report.drawing.charts import for_print
from packemu.report.drawing.vega import Figure, themed


def notebook_html(headline: str, details: Iterable[str], figure: Figure | None) -> str:
    """What `_repr_html_` returns. All text is escaped."""
    import vl_convert  # large

    parts = [f"<p><strong>{escape(headline)}</strong></p>", *(f"<p>{escape(line)}</p>" for line in details)]
    if figure is not None:
        svg = vl_convert.vegalite_to_svg(themed(for_print(figure.spec)), allowed_base_urls=[])
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        parts.append(f'<img alt="{escape(figure.title)}" style="max-width: 100%" src="{source}">')
    return f"<div>{''.join(parts)}</div>"
