"""What the ground can do. A result far outside it points to wrong units, gains or constants."""

import numpy as np

from gpuseis.findings import Code, Findings

# Peterson's low and high models give about 0.03 and 15 µm in the band; this is over ten times beyond either.
DRMS_UM = (0.002, 300.0)


def is_unphysical(drms_um: np.ndarray) -> np.ndarray:
    return (drms_um < DRMS_UM[0]) | (drms_um > DRMS_UM[1])


def check_drms(drms_um: np.ndarray, suspects: str) -> Findings:
    """A warning if the median δrms is not physical. Single large values may be earthquakes."""
    known = drms_um[np.isfinite(drms_um)]
    if not known.size or not is_unphysical(usual_um := np.median(known)):
        return ()
    return (Code.UNPHYSICAL_DRMS(drms_um=usual_um, suspects=suspects),)
