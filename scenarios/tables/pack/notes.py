"""Notes that a pack's owner must not overlook."""


class CellWarning(str):
    """A note that the logs may not show every cell. A fit repeats it among its warnings."""

    __slots__ = ()


class CellFault(CellWarning):
    """A note that a cell or its sensor may have failed. A fit says so before anything else."""

    __slots__ = ()
