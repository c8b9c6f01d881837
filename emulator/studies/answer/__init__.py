"""A sweep's answer, in sentences that give what was measured. The terminal, the report and Python all show these."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from packemu.results.facts import is_battery, protects_on_readings, was_watched_for_harm
from packemu.results.verdict import Tone
from packemu.results.verdict.left_out import losses_left_out
from packemu.results.wording import counted
from packemu.studies.answer import balancers, cautions, faults, safety, stability, values
from packemu.studies.answer.grid import Finding, GridAnswer
from packemu.studies.table import RunTable


@dataclass(frozen=True)
class Answer:
    """What a sweep shows."""

    paragraphs: list[str]
    """The verdict. The first is true and complete enough to be read alone."""
    tone: Tone
    remarks: list[str]
    """How the runs ended, and how to read the values."""
    findings: list[Finding]
    main_key: str | None
    """The key along which the verdict goes."""


def answer_of(table: RunTable) -> Answer:
    """Any harm first, then what meets the conditions, and then the values, each with what it cannot show."""
    tone: Tone = "bad" if cautions.bad_news(table.runs) else "plain"
    if table.is_test_of_protection:
        paragraphs = _paragraphs([*safety.paragraphs(table), faults.what_meets(table)], table)
        return Answer(paragraphs, safety.tone(table), list(safety.remarks(table)), [], None)
    if table.is_fault_search:
        paragraphs = _paragraphs(faults.paragraphs(table), table)
        return Answer(paragraphs, tone, [*_how_runs_ended(table), faults.LIMITS_OF_THE_SEARCH], [], None)
    remarks = [*_how_runs_ended(table), *_how_to_read(table)]
    if table.compares_balancers:
        return Answer(_paragraphs(_on_balancers(table), table), tone, [balancers.HOW_IT_COMPARES, *remarks], [], None)
    grid = GridAnswer(table)
    if table.delay_key is not None:
        paragraphs = _paragraphs(_on_stability(table, table.delay_key, grid), table)
        return Answer(paragraphs, tone, [stability.MEANING, *remarks], grid.findings(), table.delay_key)
    return Answer(_paragraphs(grid.verdict(), table), tone, remarks, grid.findings(), grid.main[0].key)


def _on_balancers(table: RunTable) -> Iterator[str]:
    first, *others = balancers.sentences(table)
    yield f"{first} {cautions.alarm(table)}".strip()
    yield from others
    yield balancers.explanation(table)
    yield balancers.over_the_rating(table)
    yield from GridAnswer(table).what_meets()
    yield cautions.faults_and_suspects(table)


def _on_stability(table: RunTable, delay_key: str, grid: GridAnswer) -> Iterator[str]:
    answer = stability.StabilityAnswer(table, delay_key)
    yield f"{answer.lead()} {cautions.alarm(table)}".strip()
    yield " ".join(answer.reservations())
    yield from grid.what_meets()
    yield cautions.faults_and_suspects(table)


def _paragraphs(texts: Iterable[str], table: RunTable) -> list[str]:
    first, *others = [text for text in texts if text] or ["No run has a value to show."]
    if table.missing_runs:
        first = f"The sweep is incomplete, since {counted(table.missing_runs, 'run')} did not end. {first}"
    return [first, *others, *filter(None, [losses_left_out(table.runs)])]


def _how_runs_ended(table: RunTable) -> Iterator[str]:
    yield from values.count_of_outcomes(table)
    if batteries := [run for run in table.runs if run["complete"] and is_battery(run)]:
        if all(run.get("harm") == [] for run in batteries) and not any(run.get("harm") for run in table.runs):
            yield "In every run that finished, each cell stayed within its safe limits."
        if not any(map(protects_on_readings, batteries)):
            yield 'Protection was ideal. "packemu sweep safety" shows what sensors and bus a real one needs.'
        yield (
            "The usable capacity is what the pack could give after a full charge, not what it holds at the end. "
            "100 % is all that its smallest cell holds."
        )
    if not all(was_watched_for_harm(run) for run in table.runs if run["complete"]):
        yield "An earlier release saved these runs. It did not look for harm or oscillation, so run them again."


def _how_to_read(table: RunTable) -> Iterator[str]:
    if (most := max(len(variant.runs) for variant in table.variants)) > 1:
        yield f"Values are medians over {most} seeds, with the worst seed beside them where it differs."
    else:
        yield "These values are from one seed, which draws any noise and random cells. Add --seeds to try others."
