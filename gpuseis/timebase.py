"""How time is counted and sampled. It imports nothing heavy, so that reading an archive starts quickly."""

import datetime as dt

RATE_HZ = 8  # of waveforms read from paper
SAMPLES = 60 * RATE_HZ  # in a minute
BAND_HZ = (0.08, 0.32)  # of the secondary microseism, in which δrms is taken
WINDOW_S = {"paper": 60, "digital": 3600}  # what one spectrum covers
STEP_S = 1800  # from one digital window to the next, and the length of a long window of paper
MISSING, READ, BRIDGED = range(3)  # what a sample of paper is
STORM, EARTHQUAKE = "storm", "earthquake"  # what the texture of its ink may show of a minute
UNMARKED = "unmarked"  # a minute that has only its amplitude likewise, as no marks give it a time
NOTED_SLACK_S = 300.0  # a noted time that is further off than this earns a warning
DAY_S = 86_400
EPOCH = dt.datetime(1970, 1, 1)


def seconds(time: dt.datetime) -> float:
    """Seconds since 1970 of a naive UTC time. Unlike `timestamp`, it works in any time zone and before 1970."""
    return (time - EPOCH).total_seconds()


def utc(time_s: float) -> dt.datetime:
    return EPOCH.replace(tzinfo=dt.UTC) + dt.timedelta(seconds=time_s)
