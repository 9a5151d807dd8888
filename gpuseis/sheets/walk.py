"""Account for every file under the places given: a scan, a log, or something else of a named kind."""

import posixpath
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field

from gpuseis.errors import InputError, SheetError
from gpuseis.files import ListedFile, list_files, opened_file, unpacking
from gpuseis.sheets.formats import DOCUMENTS, HEAD_BYTES, SUFFIXES, UNREAD_SUFFIXES, format_of, suffix_of, unread_kind

LOG_NAMES = ("sheets.csv", "sheets.tsv", "sheets.xlsx")


@dataclass
class FolderContents:
    stamps: dict[str, str | None] = field(default_factory=dict)  # of the scans; None if only the archive knows one
    others: list[ListedFile] = field(default_factory=list)
    logs: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)  # those of the places given that are folders or zip files
    skipped: Counter[str] = field(default_factory=Counter)


def walk(roots: list[str], archived: set[str], find_logs: bool) -> FolderContents:
    walked, parents, in_order = FolderContents(), set(), sorted(archived)
    for root in dict.fromkeys(roots):
        below = in_order[bisect_left(in_order, f"{root}/") : bisect_left(in_order, f"{root}0")]  # 0 follows the slash
        gone = dict.fromkeys([root] if root in archived else below)
        found = list_files(root, missing_ok=bool(gone), skipped=walked.skipped)
        if [file.path for file in found] == [root] or (root in archived and not found):
            walked.stamps[root] = found[0].stamp if found else None
            parents.add(posixpath.dirname(root))
            continue
        scans = {file.path: file.stamp for file in found if file.path in archived or _is_picture(file.path)}
        walked.stamps = gone | walked.stamps | scans
        walked.others += [file for file in found if file.path not in scans]
        walked.folders.append(root)
        parents |= {posixpath.dirname(root)} if root.lower().endswith(".zip") else set()
    beside = [file for parent in parents if find_logs for file in list_files(parent, missing_ok=True, deep=False)]
    logs = {file.path for file in walked.others + beside if posixpath.basename(file.path).lower() in LOG_NAMES}
    walked.logs = sorted(logs) if find_logs else []
    homes = Counter(posixpath.dirname(path) for path in walked.logs)
    if twice := next((home for home, count in homes.items() if count > 1), None):
        raise InputError(f"{twice}: holds more than one sheet log; choose one with --sheets")
    return walked


def _is_picture(path: str) -> bool:
    """Whether a file is a picture, by its name or else by its first bytes.

    One that cannot be read counts too, so that it fails and is named.
    """
    suffix = suffix_of(path)
    if suffix in SUFFIXES or suffix in UNREAD_SUFFIXES or suffix in DOCUMENTS:
        return suffix not in DOCUMENTS
    try:
        with opened_file(path) as file:
            head = unpacking(file).read(HEAD_BYTES)
    except (InputError, SheetError):
        return True
    return bool(format_of(head) or unread_kind(head))


def count_ignored(walked: FolderContents, used: set[str]) -> dict[str, int]:
    kinds = Counter(suffix_of(file.path) or "with no suffix" for file in set(walked.others) if file.path not in used)
    return dict(sorted((kinds + walked.skipped).items()))
