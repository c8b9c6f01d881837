"""Printing measurements beside their targets, as a Markdown table."""


def header(measure: str, measured: str) -> None:
    print(f"| {measure} | Target | {measured} | |\n|---|---|---|---|")


def line(measure: str, target: str, measured: str, met: bool | None = None) -> None:
    verdict = "" if met is None else "met" if met else "**missed**"
    print(f"| {measure} | {target} | {measured} | {verdict} |", flush=True)
