"""Scenario keys in words. A page shows the keys that its user typed, but the reader of a paper does not know them."""

import re

_KEY_AT_START = re.compile(r"[a-z][\w.\[\]-]*(?=$| \(| = )")
"""Alone, before its unit, or before its value."""
_SINGULAR = {"sensors": "sensor", "cells": "cell", "events": "event"}
_WORDS = {"soc": "state of charge", "bitrate": "bit rate", "sd": "standard deviation", "c_rate": "C-rate"}


def key_in_words(text: str) -> str:
    """`sensors.gain_error (%)` becomes "Sensor gain error (%)". A text that does not begin with a key is kept."""
    if not (key := _KEY_AT_START.match(text)):
        return text
    parts = re.findall(r"[\w-]+", key[0])
    words = " ".join((_SINGULAR | _WORDS).get(part, part) for part in parts).replace("_", " ")
    return words[0].upper() + words[1:] + text[key.end() :]
