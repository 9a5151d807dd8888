"""How time is counted and sampled. It imports nothing heavy, so that reading an archive starts quickly."""

import datetime as dt

RATE_HZ = 8  # of waveforms read from paper
SAMPLES = 60 * RATE_HZ  # in a minute
WINDOW_S = {"paper": 60, "digital": 3600}  # what one spectrum covers
STEP_S = 1800  # from one digital window to the next, and the length of a long window of paper
BY_DESIGN = ("cut by the edge of the sheet", "hour gap")  # why a drum lacks some minutes, whatever the signal's size
REJECTED_BY_HINT, LARGE_WAVES = "rejected by a hint", "large waves not followed surely"
MISSING, READ, BRIDGED = range(3)  # what a sample of paper is
NOTED_SLACK_S = 300.0  # a noted time that is further off than this earns a warning
STATED_MARK = "stated mark"  # the timing of a sheet that has no hour marks, and a hint instead
SURE_TIMINGS = ("hour marks", STATED_MARK, "digital")
DAY_S = 86_400
EPOCH = dt.datetime(1970, 1, 1)


def seconds(time: dt.datetime) -> float:
    """Since 1970, for a naive UTC time; unlike `timestamp`, in any time zone and before 1970 on any system."""
    return (time - EPOCH).total_seconds()


def utc(time_s: float) -> dt.datetime:
    return EPOCH.replace(tzinfo=dt.UTC) + dt.timedelta(seconds=time_s)
