"""Which scan a row of a log means."""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from gpuseis.sheets.formats import plain_name


def parts_of(path: str) -> list[str]:
    plain = unicodedata.normalize("NFC", path).casefold().replace("\xa0", " ")
    return [part for part in re.split(r"[/\\]+", plain) if part not in ("", ".", "..")]


def _is_absolute(name: str) -> bool:
    return bool(re.match(r"[/\\~]|\w+:", name))


def _shared(ours: list[str], theirs: list[str]) -> int:
    """How many folders two paths have in common, from the file upwards."""
    return len(posixpath.commonprefix([ours[::-1], theirs[::-1]]))


class Matcher:
    """A row's folders must agree with the scan's, from the file upwards, for as far as the row gives them.

    The exception is a log from another computer: the folders that all its rows begin with may since have been renamed.
    """

    def __init__(self, stamps: dict[str, str | None], roots: list[str]) -> None:
        self._stamps, self._roots = stamps, roots
        self._by_name: dict[str, list[tuple[str, list[str]]]] = defaultdict(list)
        self._by_tail: dict[int, dict[tuple[str, ...], list[tuple[str, list[str]]]]] = {}
        self._folders: set[tuple[str, ...]] = set()  # each that holds a scan, by every tail of its path
        for source in stamps:
            *folders, name = parts_of(source)
            zips = [at for at, folder in enumerate(folders) if folder.endswith(".zip")]
            ways = [folders]
            for at in zips:  # a row may name the zip file as a folder, leave it out, or name it and nothing in it
                before, after = folders[:at], folders[at + 1 :]
                ways += [[*before, folders[at].removesuffix(".zip"), *after], before + after]
                self._by_name[folders[at]].append((source, before))
            for way in ways:
                self._folders.update(tuple(way[at:]) for at in range(len(way)))
                for spelling in {name, plain_name(name), posixpath.splitext(plain_name(name))[0]}:
                    self._by_name[spelling].append((source, way))

    def match(self, name: str, home: str, head: list[str], beside_only: bool) -> tuple[list[str], bool]:
        """The likeliest scans, and whether the `head` of the log's paths had to be taken as renamed."""
        *folders, last = parts_of(name) or [""]
        ranks: dict[str, tuple[int, ...]] = {}
        for source, scan_folders in self._ending_with(folders[len(head) :], last):
            shared = _shared(scan_folders, folders)
            agrees = shared == len(folders)
            if beside_only and not source.startswith(f"{home}/"):
                continue
            if agrees or self._is_renamed(name, folders, scan_folders, head, home):
                here = scan_folders == parts_of(posixpath.normpath(posixpath.join(home, name.replace("\\", "/"))))[:-1]
                rank: tuple[int, ...] = (
                    agrees,
                    bool(self._stamps[source]),
                    here,
                    shared,
                    parts_of(source)[-1] == last,
                    source.endswith(name),
                )
                ranks[source] = max(rank, ranks.get(source, rank))
        best = max(ranks.values(), default=(True,))
        return [source for source, rank in ranks.items() if rank == best], not best[0]

    def _ending_with(self, folders: list[str], name: str) -> list[tuple[str, list[str]]]:
        """The scans whose paths end so. Thousands may share a name, as in DAY/Z.png, so each depth gets an index."""
        if (depth := len(folders)) not in self._by_tail:
            self._by_tail[depth] = defaultdict(list)
            for spelling, scans in self._by_name.items():
                for source, way in scans:
                    self._by_tail[depth][*way[max(len(way) - depth, 0) :], spelling].append((source, way))
        return self._by_tail[depth].get((*folders, name), [])

    def _is_renamed(self, name: str, folders: list[str], scan_folders: list[str], head: list[str], home: str) -> bool:
        shared = _shared(scan_folders, folders)
        theirs, ours = folders[: len(folders) - shared], scan_folders[: len(scan_folders) - shared]
        if len(theirs) > len(head) or not (shared or _is_absolute(name)):
            return False
        at_the_top = any(parts_of(base)[: len(ours)] == ours for base in (home, *self._roots))
        numbered_alike = bool(ours) and re.sub(r"\d+", "0", ours[-1]) == re.sub(r"\d+", "0", theirs[-1])  # box1, box2
        return at_the_top and not numbered_alike

    def is_elsewhere(self, name: str, home: str, head: list[str]) -> bool:
        """Whether a row that matches nothing is for a folder which was not given, as in a master log."""
        folders = parts_of(name)[:-1]
        tail = folders[len(head) :] or folders
        if not folders or tuple(tail) in self._folders or folders == head == parts_of(home):
            return False
        place = posixpath.join(home, name.replace("\\", "/"))
        return not any(parts_of(place)[: len(parts_of(root))] == parts_of(root) for root in self._roots)


def common_head(names: Iterable[str]) -> list[str]:
    """The folders with which all of these paths begin."""
    return list(posixpath.commonprefix([parts_of(name)[:-1] for name in names]))
