"""The least time in which any controller could level a chain of current-limited converters."""

from functools import lru_cache

import numpy as np

MOST_CELLS = 2000


@lru_cache(maxsize=1)
def least_time_to_balance(
    soc: tuple[float, ...], capacity: tuple[float, ...], link_current: float, within: float
) -> float | None:
    """Seconds until the states of charge are `within` of each other, at rest and with no loss of charge.

    It is a linear program. Its unknowns are the charge f that each link moves, the lowest final state of charge m,
    and the most that a link may move, F. It minimises F, with |f| ≤ F and m ≤ soc + (f_in − f_out)/Q ≤ m + within.
    """
    if max(soc) - min(soc) <= within:
        return 0.0
    if len(soc) > MOST_CELLS:
        return None
    from scipy import sparse  # slow to import
    from scipy.optimize import linprog

    cells, mean = len(soc), float(np.mean(capacity))
    gain = sparse.diags(mean / np.array(capacity)) @ (sparse.eye(cells, cells - 1, -1) - sparse.eye(cells, cells - 1))
    links, each_cell, each_link = sparse.eye(cells - 1), np.ones((cells, 1)), np.ones((cells - 1, 1))
    rows = sparse.bmat(
        [[-gain, each_cell, None], [gain, -each_cell, None], [links, None, -each_link], [-links, None, -each_link]]
    )
    limits = np.concatenate([soc, within - np.array(soc), np.zeros(2 * cells - 2)])
    solution = linprog(np.append(np.zeros(cells), 1.0), rows, limits, bounds=(None, None))
    return float(solution.fun) * mean / link_current if solution.success else None
