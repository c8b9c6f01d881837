"""The room that a text takes, and the type of a printed figure."""

import re
import unicodedata

FONT = "Liberation Sans"
"""It is part of vl-convert, so it is there on a machine with no fonts. Its letters are as wide as Helvetica's."""
LABEL_SIZE, TITLE_SIZE = 7.5, 8
LINE_HEIGHT = 8.5

_WIDTHS = ((" !'(),-./:;I[]fijlrt|", 0.31), ("%@MWmw…—→", 0.95), ("+<=>±×−", 0.59))
_CAPITAL, _IDEOGRAPH, _OTHER = 0.72, 1.0, 0.56
"""Shares of the font's size, rounded up."""
_PLACE_TO_BREAK = re.compile(r"(?<=\D )|(?<=[a-z][-_.])(?=\w)")
"""After a space, unless it may be between a number and its unit, or inside a name such as `controller.type`."""


def _letter_width(letter: str) -> float:
    for letters, width in _WIDTHS:
        if letter in letters:
            return width
    if unicodedata.east_asian_width(letter) in "WF":
        return _IDEOGRAPH
    return _CAPITAL if letter.isupper() else _OTHER


def text_width(text: str, size: float = LABEL_SIZE) -> float:
    """An estimate, which is seldom too small."""
    return size * sum(map(_letter_width, text))


def wrap(text: str, width: float, size: float = LABEL_SIZE) -> list[str]:
    """The text in lines of at most this width. A word is cut only if it is wider than that by itself."""
    lines = [""]
    for word in _PLACE_TO_BREAK.split(text):
        pieces = [word] if text_width(word.rstrip(), size) <= width else list(word)
        for piece in pieces:
            if lines[-1] and text_width((lines[-1] + piece).rstrip(), size) > width:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]
