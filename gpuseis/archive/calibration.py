"""Check the instruments' gains against each other: microseisms shake all three components about alike."""

from typing import Unpack

import numpy as np
import pandas as pd

from gpuseis.archive.reader import Archive, Selection
from gpuseis.archive.summary import COMBINED, summary
from gpuseis.files import Location

# Sites and sources alone rarely take H/V past these. Digital sensors also stand on sea floors and soft ground.
MAX_RATIO = {True: 1.5, False: 4.0}  # on paper or not
MIN_WINDOWS = 3  # that two components must share, for a median to outvote one bad window
COLUMNS = [
    "network",
    "station",
    "location",
    "kind",
    "year",
    "component",
    "against",
    "windows",
    "ratio",
    "suggested_factor",
    "warning",
    "channel",
]


def component_ratios(archive: Archive | Location, **select: Unpack[Selection]) -> pd.DataFrame:
    """Compare the components of each sensor, which microseisms shake about alike.

    The vertical is held against the mean of the horizontals, and a horizontal against the other or the vertical.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    pandas.DataFrame
        A row for each component and year, with the median `ratio` of δrms over shared 3 h windows. One that is far from
        1 has a `warning`, and a `suggested_factor` by which to multiply its magnification.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> gpuseis.component_ratios("demo/archive").ratio.round(1).tolist()
    [1.0, 1.0, 1.0]
    """
    return ratios_of(summary(archive, "3h", "mean", **select))


def ratios_of(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    single = table[table.component != COMBINED]
    single = single.assign(year=pd.to_datetime(single.time).dt.year)
    for (*key, sensor), group in single.groupby([*COLUMNS[:5], single.channel.str[:-1]]):
        logs = np.log(group.pivot_table(values="drms_um", index="time", columns="component"))
        rows += [(*key, *row, f"{sensor}?") for row in _judge(logs, f"{key[1]} in {key[4]}", key[3] == "paper")]
    return pd.DataFrame(rows, columns=COLUMNS)


def _judge(logs: pd.DataFrame, where: str, on_paper: bool) -> list[tuple[str, str, int, float, float, str]]:
    def ratio(name: str, others: list[str]) -> tuple[float, int]:
        apart = (logs[name] - logs[others].mean(axis=1)).dropna()
        return (float(np.exp(apart.median())) if len(apart) >= MIN_WINDOWS else np.nan), len(apart)

    def is_off(name: str, others: list[str]) -> bool:
        return bool(abs(np.log(ratio(name, others)[0])) > np.log(MAX_RATIO[on_paper]))

    names, rows = list(logs.columns), []
    for name in names if len(names) > 1 else ():
        others = [other for other in names if other != name]
        horizontals = [other for other in others if other != "Z"] or others
        value, windows = ratio(name, horizontals)
        # Of three, the odd one out is to blame. Of two it cannot be told, and the paper's case was the vertical.
        if len(others) == 2:
            blamed = is_off(name, horizontals) and (
                not is_off(others[0], others[1:]) or all(is_off(name, [other]) for other in others)
            )
        else:
            blamed = is_off(name, others) and (name == "Z" or "Z" not in names)
        remedy = "magnification (or transfer_factor)" if on_paper else "gain"
        warning = (
            f"{where}: {name} reads {value:.2f} times {' and '.join(horizontals)}, where about 1 is expected. "
            f"If its constants are at fault, multiply its {remedy} by {value:.2f}"
        )
        if np.isfinite(value):
            rows.append(
                (name, "".join(horizontals), windows, value, value if blamed else np.nan, warning if blamed else "")
            )
    return rows
