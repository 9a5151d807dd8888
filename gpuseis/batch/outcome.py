"""What a batch did."""

from collections.abc import Callable
from dataclasses import dataclass, field

Progress = Callable[[int, int], None]  # told how many inputs are finished, and how many there are to do


@dataclass
class Outcome:
    """What a batch did, as `run` and `ingest` return it.

    Attributes
    ----------
    done : int
        The sheets, or days of a digital channel, that were read. In a dry run, those that would be.
    recalibrated : int
        The sheets that got new constants without their scans being read.
    unchanged : int
        The inputs that the archive already had.
    failures : list of str
        Each input that failed, with the cause.
    warnings : list of str
        Each doubt about an input that was read.
    device : str
        Which device was chosen, and why.
    seconds : float
        How long the batch took.
    ignored : dict
        How many other files were found, by kind.

    Examples
    --------
    >>> gpuseis.run("demo/scans", "elsewhere", dry_run=True).done
    9
    """

    done: int = 0
    recalibrated: int = 0
    unchanged: int = 0
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    device: str = ""
    seconds: float = 0.0
    ignored: dict[str, int] = field(default_factory=dict)
