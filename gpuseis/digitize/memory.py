"""What one reading of a scan leaves for the next, so that a new hint repeats only the stages that it changes."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


class Memory:
    """Keeps the last `depth` results of each stage. A batch keeps none, as some are as large as the scan."""

    def __init__(self, depth: int = 0) -> None:
        self._depth, self._kept = depth, defaultdict[str, dict[Hashable, Any]](dict)

    def recall(self, stage: str, key: Hashable, make: Callable[[], Result]) -> Result:
        if not self._depth:
            return make()
        kept = self._kept[stage]
        if key not in kept and len(kept) >= self._depth:
            del kept[next(iter(kept))]
        kept[key] = kept.pop(key) if key in kept else make()
        return kept[key]


FORGETFUL = Memory()
