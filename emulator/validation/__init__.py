"""The papers' numeric claims, computed afresh. No constant is tuned to meet one."""

from packemu.validation import kirshenboim, lee, madhavan, phung, tavakoli
from packemu.validation.claims import Paper

HEADERS = ("Claim", "Paper", "Ours", "Verdict", "Note")


def check_papers() -> list[Paper]:
    """Compute every claim of every paper."""
    return [module.check() for module in (tavakoli, phung, kirshenboim, lee, madhavan)]


def as_markdown(papers: list[Paper]) -> str:
    """A heading and a table for each paper."""
    lines = []
    for paper in papers:
        rows = [HEADERS, ["---"] * len(HEADERS), *(claim.cells() for claim in paper.claims)]
        lines += [f"## {paper.name}", "", f"Assumed: {paper.assumptions}", ""]
        lines += [*(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join(lines).rstrip()
