"""Remove chosen records from an archive."""

import posixpath
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from typing import Unpack

import pandas as pd

from gpuseis.archive.reader import Archive, Selection, Span
from gpuseis.archive.writer import writing
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, as_list
from gpuseis.paper.run import settle_again

SHOWN = ["source", "page", "crop", "network", "station", "location", "channel", "start", "status", "accepted", "id"]


def forget(
    archive: Archive | Location,
    sources: Location | Iterable[Location] = (),
    *,
    failed: bool = False,
    dry_run: bool = False,
    confirm: Callable[[pd.DataFrame], bool] | None = None,
    **select: Unpack[Selection],
) -> pd.DataFrame:
    """Remove the records that fit all that is given.

    The sheets that remain are dated again without them. Scans and waveform files are never touched, so a later `run`
    reads again any scan that is still there.

    Parameters
    ----------
    archive : Archive or path
        The archive to change.
    sources : path or list of paths, optional
        Names, paths or folders of files, which may hold ``*`` and ``?``, or the ids of records.
    failed : bool
        Whether to keep to the records that failed.
    dry_run : bool
        Whether only to return the records.
    confirm : callable, optional
        Is shown the records. Nothing is removed unless it returns True.
    **select
        As for `summary`, but `start` and `end` choose the records that begin between them.

    Returns
    -------
    pandas.DataFrame
        The records that were removed.

    Examples
    --------
    >>> len(gpuseis.forget("demo/archive", "*_E.jpg", dry_run=True))
    3
    """
    url, names = archive.store.url if isinstance(archive, Archive) else archive, [*map(str, as_list(sources))]
    if not (names or failed or any(value is not None for value in select.values())):
        raise InputError(f"{url}: say which records to forget, by their files' names, their codes or their times")
    chosen = _choose(Archive(url), names, failed, select)
    shown = chosen[SHOWN].reset_index(drop=True)
    if dry_run or chosen.empty:
        return shown
    if confirm and not confirm(shown):
        return shown[:0]
    with writing(url) as writer:
        for row in chosen.itertuples():
            now = writer.row(row.id) or {}
            if now.get("record") != (None if pd.isna(row.record) else row.record):
                raise InputError(f"{url}: {row.source} has changed since it was shown; nothing was removed")
        writer.commit([], tuple(chosen.id))
        settle_again(writer)
    return shown


def _choose(archive: Archive, names: list[str], failed: bool, select: Selection) -> pd.DataFrame:
    sheets, span = archive.sheets(**select), Span.of(select)
    if select.get("start") is not None or select.get("end") is not None:
        begins = sheets.start.fillna(sheets.noted_start)
        sheets = sheets.loc[[not pd.isna(time) and bool(span.holds(time.timestamp())) for time in begins]]
    if failed:
        sheets = sheets[sheets.status != "ok"]
    wanted = pd.Series(not names, sheets.index)
    for name in names:
        place = absolute(name)
        named = [row.id == name or _is_named(row.source, row.kind, name, place) for row in sheets.itertuples()]
        if not any(named):
            raise InputError(f"{archive.store.url}: no record of this selection is named like {name!r}")
        wanted |= pd.Series(named, sheets.index)
    return sheets[wanted]


def _is_named(source: str, kind: str, name: str, place: str) -> bool:
    path = source.rpartition(" (")[0] if kind == "digital" else source
    if name in (source, path) or f"{path}/".startswith(f"{place}/") or path.endswith(f"/{name}"):
        return True
    pattern = name.replace("[", "[[]")  # brackets are common in names, so only * and ? are special
    return fnmatchcase(
        path if "/" in name else posixpath.basename(path), f"*/{pattern.lstrip('/')}" if "/" in name else pattern
    )
