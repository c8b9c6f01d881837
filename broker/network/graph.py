"""Which modules hear each other."""


def neighbors(modules: int, radius: int, ring: bool) -> list[list[tuple[int, int]]]:
    """For each module, the (number, offset) of those it hears, nearest first. Each is listed once."""
    offsets = [side * distance for distance in range(1, min(radius, modules) + 1) for side in (-1, 1)]
    heard = []
    for module in range(modules):
        found: dict[int, int] = {}
        for offset in offsets:
            other = (module + offset) % modules if ring else module + offset
            if 0 <= other < modules and other != module:
                found.setdefault(other + 1, offset)
        heard.append(list(found.items()))
    return heard
