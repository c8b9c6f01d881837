"""Which of several devices measures the battery, where a row of devices stands above the headers."""

from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import Header, find_all


def is_of_other_device(header: Header) -> bool:
    """Whether a column is of a device such as a charger or an inverter, which sees only its own share of the load."""
    return bool(names.OTHER_DEVICE.search(header.device) or names.INVERTER.search(header.device))


def _rank(header: Header) -> int:
    """0 for the battery's own device, 1 for an unknown one or none, and 2 for another."""
    if is_of_other_device(header):
        return 2
    return 0 if names.BATTERY_WORD.search(header.device) else 1


def find_by_device(headers: list[Header], usual: tuple[str, ...]) -> list[int]:
    """The columns with the first of these names, among those of the devices that most likely measure the battery."""
    groups = find_all(headers, usual)
    best = min((_rank(headers[at]) for group in groups for at in group), default=0)
    ranked = ([at for at in group if _rank(headers[at]) == best] for group in groups)
    return next(filter(None, ranked), [])
