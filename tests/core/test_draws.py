"""Draws are the same numbers in NumPy, one at a time in Python, and in compiled code."""

import numpy as np
import pytest

from packemu.core.compiled import kernel
from packemu.core.draws import Draws, normal_draw, uniform_draw


def _both(key, tick):
    return uniform_draw(key, tick), normal_draw(key, tick)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", [_both, kernel(_both)], ids=["python", "compiled"])
def test_single_draws_equal_those_of_the_array(draw):
    draws = Draws(3, "purpose", np.arange(200))
    for tick in (0, 7, 2**31):
        uniform, normal = np.array([draw(key, tick) for key in draws.keys]).T
        assert uniform.tolist() == draws.uniform(tick).tolist()
        assert normal == pytest.approx(draws.normal(tick), abs=1e-14)
