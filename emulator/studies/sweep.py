"""A sweep's results, as Python programs get them."""

from collections.abc import Iterator
from functools import cached_property

from packemu.studies.answer import Answer, answer_of
from packemu.studies.table import Row, RunTable


class Sweep(RunTable):
    """A sweep's results. It is also a sequence of its `rows`."""

    def __repr__(self) -> str:
        return f"Sweep(name={self.name!r}, varied={list(self.varied)}, runs={len(self.rows)})"

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    @cached_property
    def answer(self) -> Answer:
        """The verdict and the findings, in their parts."""
        return answer_of(self)

    @property
    def verdict(self) -> str:
        """The answer, in a few sentences: any harm, what meets `require`, and the measured values."""
        return " ".join(self.answer.paragraphs)

    @property
    def findings(self) -> list[str]:
        """How the runs ended, and then a paragraph for each key and each combination of the others."""
        details = (f"{one.subject}: {' '.join(one.sentences)}" for one in self.answer.findings)
        return [*self.answer.remarks, *details]
