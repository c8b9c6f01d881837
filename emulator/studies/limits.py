"""How far along a numeric key a measure stays close to its value at the ideal end."""

import statistics
from dataclasses import dataclass

from packemu.studies.axes import Slice
from packemu.studies.measures import Measure
from packemu.studies.paired import Comparison


def levels_of(measure: Measure) -> tuple[int, ...]:
    """Per cent worse. Of capacity or energy delivered a tenth is already a great deal, and 100 % is taken as half."""
    return (1, 10, 100) if measure.more_is_better else (10, 100)


@dataclass(frozen=True)
class Limit:
    """Places count along the slice, whose ideal end is 0."""

    slice: Slice
    measure: Measure
    level: int
    within: int
    """The last place up to which the seeds show the measure to be within the level."""
    beyond: int | None
    """The first place at which they show it to be beyond, if there is one."""
    recovers: int | None
    """A later place at which it is within the level again."""

    @property
    def is_end_of_grid(self) -> bool:
        """Whether it stays within the level at every value that was tried."""
        return self.within == len(self.slice.variants) - 1

    @property
    def change(self) -> str:
        """The level in words, as a verb."""
        if self.measure.more_is_better:
            return "halves" if self.level == 100 else f"falls by {self.level} %"
        return f"gets {self.level} % worse"

    @property
    def no_change(self) -> str:
        """The opposite of `change`."""
        if self.measure.more_is_better:
            return "stays above half" if self.level == 100 else f"falls by less than {self.level} %"
        return f"gets less than {self.level} % worse"


def find_limit(along: Slice, measure: Measure, level: int, *, one_seed: bool) -> Limit:
    """With `one_seed` no test is possible, and the limit is that of the one seed."""
    ratio = 1 / (1 - level / 100) if measure.more_is_better and level < 100 else 1 + level / 100
    within, beyond, recovers, crossed = 0, None, None, False
    for place, variant in enumerate(along.variants[1:], 1):
        found = Comparison.of(variant, along.variants[0], measure)
        if not found.least:
            continue
        crossed |= statistics.median(found.most) > ratio
        if found.most[0] <= ratio if one_seed else found.is_within(ratio):
            within = within if crossed or beyond else place
            recovers = recovers or (place if beyond else None)
        elif beyond is None and (found.least[0] > ratio if one_seed else found.is_beyond(ratio)):
            beyond = place
    return Limit(along, measure, level, within, beyond, recovers)
