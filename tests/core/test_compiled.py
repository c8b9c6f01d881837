"""Compiled stages and their cache, in processes of their own."""

import os
import sys
from pathlib import Path

import pytest

from support import ended, started

PROGRAM = """
import numpy as np
from packemu.core.stages import Stage
from factor import scaled

def fill(data, tick):
    data[0][0] = scaled(tick)
    return 0

values = np.zeros(1)
Stage(fill, (values,))(7)
print(values[0])
"""
FACTOR = """
from packemu.core.kernels import inner_kernel

FACTOR = {}

@inner_kernel
def scaled(value):
    return FACTOR * value
"""


def compute(factor, before="", **environment):
    Path("program.py").write_text(before + PROGRAM)
    Path("factor.py").write_text(FACTOR.format(factor))
    with started(program=[sys.executable, "-B", "program.py"], env=os.environ | environment) as process:
        code, out, err = ended(process)
    assert code == 0, err
    return float(out)


def test_an_edit_to_a_constant_in_another_file_is_never_hidden_by_the_cache():
    assert [compute(factor, NUMBA_CACHE_DIR="cache") for factor in (2, 3, 2)] == [14, 21, 14]
    assert len(list(Path("cache").rglob("*.nbc"))) == 2


@pytest.mark.parametrize("temporary", ["scratch", "a-file/scratch"])
def test_without_a_home_folder_to_write_to_the_cache_is_temporary_or_absent(temporary):
    """A path through a file cannot be written to, even by root."""
    Path("a-file").touch()
    Path("scratch").mkdir()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(Path("a-file/home").absolute()))
    assert compute(2, f"import tempfile; tempfile.tempdir = {temporary!r}", **nowhere) == 14
    assert any(Path("scratch").rglob("*.nbc")) == (temporary == "scratch")
