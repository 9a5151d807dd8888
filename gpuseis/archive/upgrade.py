"""Migrate an archive with no scans at hand."""

from gpuseis.archive.migration import needs_migration
from gpuseis.archive.store import Store
from gpuseis.archive.writer import writing
from gpuseis.files import Location


def upgrade(archive: Location) -> bool:
    """Bring an archive to the newest format, as any command that writes to it would. No result changes.

    Parameters
    ----------
    archive : path
        The archive's folder or URL.

    Returns
    -------
    bool
        Whether it had an earlier format.

    Examples
    --------
    >>> gpuseis.upgrade("demo/archive")
    False
    """
    if not needs_migration(Store(archive)):
        return False
    with writing(archive):
        return True
