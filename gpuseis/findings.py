"""Every warning, flag and reason for rejection, as a code with its fields, its message and its effect.

Programs test codes and effects. Messages are rendered from them for people, and are never read back.
To add a finding, add a line to `Code` and raise it where it is noticed.
"""

import json
from collections.abc import Iterable, Mapping
from enum import Flag, StrEnum, auto
from typing import Any, NamedTuple, Self

SEPARATOR = " | "  # between the messages in a record's `warnings`
HOUR_MARKS, STATED_MARK, NOTED_START, DOUBTFUL = "hour marks", "stated mark", "noted start", "doubtful"
BY_EARTHQUAKE, OTHER_SHEETS = "earthquake", "other sheets"
SURE_TIMINGS = (HOUR_MARKS, STATED_MARK, BY_EARTHQUAKE, OTHER_SHEETS, "digital")
MAX_UNREAD = 0.1  # of the minutes: past this share, those that were lost may well be the largest
LARGE_ERROR_S = 1.0  # of time, beyond which a microseism is out of phase; exports and the review point such minutes out
_LOOK = "look at the writing on the sheet"
_SPEED = "speed_mm_min may be wrong, and every amplitude with it: {speed:g} mm/min"
_TEXTURE = "the texture of the ink gives {ratio:.2f} times the traced amplitude"
_NOT_PHYSICAL = "not physical: "


class Effect(Flag):
    """What follows from a finding, besides its message."""

    NONE = 0
    DOUBTS_TIME = auto()  # the sheet's timing is "doubtful", and its error is at least the field `error_s`
    ADDS_ERROR = auto()  # the same error, with no change of timing
    RESTS_ON_NOTED_START = auto()
    RESTS_ON_STATED_MARK = auto()
    STATED = auto()  # a person has stated the sheet's time, which outranks that of its other parts
    OF_SOME_MINUTES = auto()  # a doubt that leaves the sheet's other minutes as sure as their own errors say
    NEEDS_REVIEW = auto()
    FROM_LOG = auto()  # goes with the constants, and is raised anew when they change
    FROM_CALIBRATION = auto()  # is raised anew whenever the response is removed
    FROM_NEIGHBOURS = auto()  # is raised anew whenever the station's sheets are compared
    FROM_DATING = auto()  # is raised anew whenever the sheets are dated; its field `open_s` is added to the error
    QUIET = auto()  # says what a result rests on, and is no warning
    SETTLED_BY_PARTS = auto()  # is raised anew when the parts of one sheet are put on one clock
    SETTLED_BY_LEADER = auto()  # does not apply to a part that takes its time from another
    BY_DESIGN = auto()  # of a minute: a drum has no ink there, whatever the size of the signal
    BY_HINT = auto()  # a person's doing, and shown with the hint


_DOUBT, _PARTS, _DATING = Effect.DOUBTS_TIME, Effect.SETTLED_BY_PARTS, Effect.FROM_DATING


class Code(StrEnum):
    """Every finding's code.

    Each line gives the code as archives store it, its message, its effect, and the flag that it puts on results.
    """

    message: str
    effect: Effect
    flag: str | None

    def __new__(cls, code: str, message: str = "", effect: Effect = Effect.NONE, flag: str | None = None) -> Self:
        member = str.__new__(cls, code)
        member._value_, member.message, member.effect, member.flag = code, message, effect, flag
        return member

    # fmt: off
    # Flags on the rows of results, in the order in which they are listed.
    MANY_UNREAD = "many_unread", "many minutes unread"
    TIME_UNCONFIRMED = "time_unconfirmed", "time unconfirmed"
    TIME_UNSURE = "time_unsure", "its time may be up to {error_s:.0f} s out"
    UNTIMED_LEFT_OUT = "untimed_left_out", "hours of unsure time left out"
    OTHER_DATE = "other_date", "constants of another date"
    OTHER_SHEETS_DATA = "other_sheets_data", "may be another sheet's"
    DOUBTFUL_RESPONSE = "doubtful_response", "doubtful response"
    DOUBTFUL_SPEED = "doubtful_speed", "doubtful paper speed"
    MAY_BE_MISDATED = "may_be_misdated", "may be misdated"
    NOT_PHYSICAL = "not_physical", "not physical"
    STROKE_TOO_WIDE = "stroke_too_wide", "stroke too wide for short periods"
    AMPLITUDE_DOUBTFUL = "amplitude_doubtful", "texture and tracing disagree"
    NARROW_BAND = "narrow_band", "only periods under 8 s"
    FRICTION_UNKNOWN = "friction_unknown", "friction not given, so it may read low"
    NEAR_NOISE = "near_noise", "near the noise of digitizing"
    MODEL_NOT_PHYSICAL = "model_not_physical", "model not physical"
    BEYOND_RECORD = "beyond_record", "beyond what the record shows"
    UNDER_NOISE = "under_noise", "not above the noise of digitizing"
    NO_PEAK = "no_peak", "no peak within the band"
    PULSE_MISFIT = "pulse_misfit", "the response does not explain it, or it was misread"
    PULSE_UNLIKE = "pulse_unlike", "unlike any pulse of such an instrument"
    PULSE_CUT = "pulse_cut", "its rise or crest is not on the sheet"
    PULSE_REJECTED = "pulse_rejected", "its rise lies in a rejected minute"
    PULSE_BRIDGED = "pulse_bridged", "most of its rise was bridged"
    NOT_RAYLEIGH = "not_rayleigh", (
        "much of the motion is not Rayleigh waves from one direction; trust the amplitude ratio least")
    WINDOWS_DISAGREE = "windows_disagree", "the windows disagree"
    TIMES_TOO_UNSURE = "times_too_unsure", "the sheets' times are too unsure for this period"
    TWO_BEARINGS = "two_bearings", "two bearings always meet, so nothing checks them"
    SHALLOW_BEARINGS = "shallow_bearings", "the bearings cross too shallowly to fix the distance"
    SCATTERED_BEARINGS = "scattered_bearings", "the bearings do not point to one place"
    FILL_VALUES = "fill_values", "{values} in the series lies far from all else, and was taken as not measured"
    FEW_MEASUREMENTS = "few_measurements", "fewer than {count} measurements"
    RELATIVE_AZIMUTH = "relative_azimuth", "the azimuth rests on that stated for the reference"
    OTHER_AZIMUTH = "other_azimuth", "differs from its stated azimuth"

    # Warnings about a sheet's constants and its scan.
    NO_CONSTANTS = "no_constants", (
        "{instrument} has no constants for {day}: those of {span} were used"), Effect.FROM_LOG, "other_date"
    EARLY_WWSSN = "early_wwssn", (
        "until 1965 most WWSSN sets were 30-100: use wwssn-lp-30, or confirm this one with period_s = 15 in the log"
    ), Effect.FROM_LOG, "doubtful_response"
    UNSURE_SENSE = "unsure_sense", (
        "its sense is unsure: component {component!r} was read as {letter} with the instrument's polarity; "
        "give polarity 1 or -1"), Effect.FROM_LOG
    SHORT_PERIOD = "short_period", (
        "its instrument shows no microseisms beyond 8 s"), Effect.FROM_LOG | Effect.QUIET, "narrow_band"
    UNUSED_CELL = "unused_cell", "the log's {cause}, so it is not used", Effect.FROM_LOG
    UNPHYSICAL_DRMS = "unphysical_drms", (
        _NOT_PHYSICAL + "its δrms of {drms_um:.2g} µm is far outside any on Earth; check {suspects}"
    ), Effect.FROM_CALIBRATION, "not_physical"
    UNPHYSICAL_PRESSURE = "unphysical_pressure", (
        _NOT_PHYSICAL + "the largest pressure in {path} is {peak:.2g} Pa² m² s; check its units and packing")
    MORE_PAGES = "more_pages", "only page {page} of {pages} was read: give others their own rows, with a page column"
    STRETCHED = "stretched", "its tags say that a pixel is {ratio:.3g} times as tall as wide, which was allowed for"
    GRID_BY_COLOUR = "grid_by_colour", "a printed grid was dropped by its colour"
    GRID_BY_SHADE = "grid_by_shade", "a printed grid was dropped, and with it any ink that is as pale"
    GRID_KEPT = "grid_kept", "a printed grid is as dark as the ink, and could not be dropped; scan the sheet in colour"
    OTHER_SHEET = "other_sheet", (
        "another sheet seems to lie {side} the one that was read, and the log may mean either: "
        "give each its own row with a crop"), Effect.NONE, "other_sheets_data"
    MANY_REJECTED = "many_rejected", (
        "{share:.0%} of the minutes were rejected: the rest are less sure and may under-read a storm")
    BY_TEXTURE = "by_texture", (
        "{hours:.1f} h of storm are too tangled to trace whole, and were measured from the texture of the ink")
    UNMARKED_HOURS = "unmarked_hours", (
        "{hours:.1f} h lie too far from any minute mark to give a waveform, and give only their amplitude and period")
    TEXTURE_DIFFERS = "texture_differs", _TEXTURE + ", which their errors allow"
    TEXTURE_CONTRADICTS = "texture_contradicts", (
        _TEXTURE + ", which is beyond their errors: look at the overlay"), Effect.NONE, "amplitude_doubtful"
    SPEED_AGAINST_TAG = "speed_against_tag", (
        _SPEED + " makes the scan {dpi:.0f} dpi, and its tag says {tag_dpi:.0f}"), Effect.NONE, "doubtful_speed"
    SPEED_AGAINST_DRUM = "speed_against_drum", (
        _SPEED + " for {line_minutes:g} min is {turn_mm:.0f} mm, where {usual_mm:.0f} is usual. "
        "If that is right, confirm it with the scan's dpi in the log"), Effect.NONE, "doubtful_speed"
    SPEED_AGAINST_OTHERS = "speed_against_others", (
        _SPEED + " puts its lines {spacing_mm:.1f} mm apart, and the station's other sheets have {usual_mm:.1f} mm "
        "at {usual_speed:g} mm/min"), Effect.FROM_NEIGHBOURS, "doubtful_speed"
    HINT_UNFIT = "hint_unfit", "hint {number} ({kind}) does not fit: {why}", Effect.NEEDS_REVIEW | Effect.BY_HINT

    # Warnings about a sheet's time.
    NO_HOUR_MARKS = "no_hour_marks", (
        "no hour marks: the time rests on the noted start and may be off by minutes"
    ), Effect.RESTS_ON_NOTED_START | _PARTS
    TIME_STATED = "time_stated", "its time is set by a hint{against_log}", Effect.STATED
    TIME_STATED_ALONE = "time_stated_alone", (
        "its time is set by a hint{against_log}"), Effect.STATED | Effect.RESTS_ON_STATED_MARK
    STATED_AGAINST_HOURS = "stated_against_hours", "its hour marks put the stated mark {minutes} min {side}", _DOUBT
    NOTED_MISFIT = "noted_misfit", "the ink {which}s {minutes:.0f} min {side} the noted {which}", _DOUBT | _PARTS
    PARTLY_TIMED = "partly_timed", (
        "the record has a break, such as a stall or a lost turn, and {count} minutes may be up to {worst_s:.0f} s out; "
        "the sheet's end in the log, or a stated time, may settle it"), _DOUBT | Effect.OF_SOME_MINUTES
    OUT_OF_REGISTER = "out_of_register", (
        "its lines do not meet across a tear, so one side may be a turn out: "
        "scan the pieces in register, or give each its own row with a crop"), _DOUBT
    UNTIED_MINUTES = "untied_minutes", "{count} minutes could not be tied to the clock and were rejected"
    ORDER_UNKNOWN = "order_unknown", (
        "the ink does not show whether later lines lie lower or higher, so they were taken to run {line_order}: "
        "give line_order in the log or the instruments file"), _DOUBT
    EDGE_UNKNOWN = "edge_unknown", (
        "nothing shows which edge of a mark is the minute, so its {edge} was taken, which may be {error_s:.1f} s out: "
        "give mark_edge in the log or the instruments file")
    MARKS_BLURRED = "marks_blurred", (
        "the marks are placed only to {error_s:.1f} s: spectra hold, but waveforms may be that far out")
    UNTRACED = "untraced", (
        "no line could be traced and no marks show, so its scale rests on the drum and its time on the log, "
        "and may be {error_s:.0f} s out"), _DOUBT
    NO_MINUTE_MARKS = "no_minute_marks", "no minute marks were found, so the drum is taken to have run evenly", _DOUBT
    MARKS_LONGER = "marks_longer", (
        "the minute marks measure {length_s:.1f} s, which was used, and mark_s is {mark_s:g}")
    MARKS_OTHER_LENGTH = "marks_other_length", (
        "the minute marks measure about {length_s:.1f} s, and were read as {kind}s of {mark_s:g} s: "
        "check marks and mark_s, or give auto to have them measured"), _DOUBT
    OTHER_CORRECTION = "other_correction", (
        "the hour gaps give a clock correction of {measured_s:.1f} s, which was used, and the log {logged_s:g} s")
    HOUR_GAPS_ON_MINUTE = "hour_gaps_on_minute", (
        "its hour gaps begin on the minute, so hour_marks may be larger, not gap"), _DOUBT
    TURN_UNCONFIRMED = "turn_unconfirmed", (
        "a turn measures {turn_minutes:.1f} min and nothing confirms its whole minutes"), _PARTS | Effect.ADDS_ERROR
    CROP_UNCONFIRMED = "crop_unconfirmed", (
        "a line holds {held:.0f} minutes, and nothing confirms that a turn has {line_minutes:g}")
    HOURS_SKIPPED = "hours_skipped", (
        "with line_minutes {line_minutes:g}, its hour marks come {hours} hours apart, and a line holds {held:.0f} "
        "minutes: correct line_minutes, or give auto to have it measured"), _DOUBT
    HOURS_HALFWAY = "hours_halfway", (
        "with line_minutes {line_minutes:g}, its hour marks come every half hour: a turn may be longer"), _DOUBT
    TURN_MAY_BE_SHORTER = "turn_may_be_shorter", (
        "a line holds {held:.0f} minutes, and its hour marks would suit a turn that is an hour shorter than "
        "line_minutes, {line_minutes:g}: correct it, or confirm it with the sheet's end"), _DOUBT
    HOURS_AGAINST_EDGE = "hours_against_edge", (
        "its hour marks lie {side} their minutes: mark_edge may be wrong, or the scan mirrored or upside down, so "
        + _LOOK), _DOUBT
    END_AGAINST_ORDER = "end_against_order", (
        "its first or last line ends as if the lines did not run {line_order} the sheet: "
        "line_order may be wrong or the scan mirrored, so " + _LOOK), _DOUBT
    BETTER_BACKWARDS = "better_backwards", (
        "its hour marks would fit the noted start better if it were upside down, so " + _LOOK)
    TURNED_UNCHECKED = "turned_unchecked", (
        "it was turned over as the log says, and only the noted start bears that out: if the writing on it is then "
        "not upright, time runs backwards")
    TURNED_NEEDLESSLY = "turned_needlessly", (
        "it was turned over as the log says, but its hour marks fit the noted start as well if it is not, so " + _LOOK
        + ", and turn it in `review` if it is upside down"), _DOUBT
    EITHER_WAY_UP = "either_way_up", (
        "this portrait scan reads as well turned either way: {rotation}° was taken; give its rotation in the log"
    ), _DOUBT | Effect.SETTLED_BY_LEADER
    SHARED_CLOCK = "shared_clock", "shares its clock with {source}, by the minutes that both have", _PARTS
    SHARED_STATED_CLOCK = "shared_stated_clock", (
        "shares its clock with {source}, for which a hint states a time"), _PARTS
    SHARED_STATED_MARK = "shared_stated_mark", (
        "shares its clock with {source}, for which a hint states a time"), _PARTS | Effect.RESTS_ON_STATED_MARK
    SHARED_DOUBT = "shared_doubt", "the time of {source}, whose clock it shares, is doubtful", _DOUBT | _PARTS
    MISDATED = "misdated", (
        "its start may be misdated: {hours} h {side} it would fill a gap between the station's other sheets, "
        "and as logged it overlaps one"), _DOUBT | Effect.FROM_NEIGHBOURS, "may_be_misdated"

    # What the time of a sheet rests on, where the log gives it none; and what earthquakes say of it.
    BY_EARTHQUAKE = "by_earthquake", "its time is settled by the earthquake {name}", _DATING | Effect.QUIET
    BY_OTHER_SHEETS = "by_other_sheets", "its time is tied to that of {source}", _DATING | Effect.QUIET
    BY_NEARBY_SHEET = "by_nearby_sheet", (
        "its time is reckoned from that of {source}, across a pause that could not be measured, "
        "and may be {open_s:.0f} s out"), _DATING
    BY_UNSURE_PAUSE = "by_unsure_pause", (
        "its time is carried from other sheets across a pause that looks short but may hide whole hours, "
        "so it may be {hours:.0f} h out"), _DATING
    BY_TYPED_TIME = "by_typed_time", (
        "no hour marks: the time rests on the noted one and may be off by minutes"
    ), _DATING | Effect.RESTS_ON_NOTED_START
    BY_USUAL_START = "by_usual_start", "its time rests on the usual start alone, and may be {hours:.0f} h out", _DATING
    BY_DATE_ALONE = "by_date_alone", (
        "only its day is known, so it may be {hours:.0f} h out: give usual_start, a time, or --events"), _DATING
    BY_ORDER_ALONE = "by_order_alone", (
        "the sheet that it follows has no time, so it may be {hours:.0f} h out"), _DATING
    SETTLES_OTHERS = "settles_others", (
        "a time for this sheet would settle {count} others"), _DATING | Effect.QUIET
    OTHER_DAY = "other_day", (
        "it starts at {start}, which is not the day in its log; it has the constants of the logged day"
    ), _DATING, "may_be_misdated"
    EARTHQUAKE_SUGGESTS = "earthquake_suggests", (
        "the earthquake {name} would put it {hours:.3g} h {side}, but chance could have made that match"), _DATING
    EARTHQUAKE_LIKELY = "earthquake_likely", (
        "it was put at the hour that the earthquake {name} makes likeliest, but another hour is possible"), _DATING
    EARTHQUAKE_AGAINST_LOG = "earthquake_against_log", (
        "the earthquake {name} contradicts the time that was given, and puts the sheet {hours:.3g} h {side}"
    ), _DOUBT | _DATING, "may_be_misdated"

    # Why a minute of paper is rejected.
    EDGE = "edge", "cut by the edge of the sheet", Effect.BY_DESIGN
    HOUR_GAP = "hour_gap", "hour gap", Effect.BY_DESIGN
    REJECTED_BY_HINT = "rejected_by_hint", "rejected by a hint", Effect.BY_HINT
    POINT_MISSED = "point_missed", "the curve misses a point of a hint"
    UNTIED = "untied", "not tied to the clock"
    TIME_BREAK = "time_break", "a stall or a tear breaks its time"
    RULED = "ruled", "too smooth for the record, like a ruled line"
    NO_MARKS_NEARBY = "no_marks_nearby", "no minute marks nearby"
    LINE_LOST = "line_lost", "line missing or lost"
    MISSES_INK = "misses_ink", "the curve misses the ink"
    BROKEN_LINE = "broken_line", "break in the line"
    WRITING = "writing", "writing or stray ink on the line"
    TANGLED = "tangled", "tangled with other ink"
    SWAPPED = "swapped", "lines may have swapped"
    STRAYED = "strayed", "may have followed other ink"
    LARGE_WAVES = "large_waves", "large waves not followed surely"
    TOO_TANGLED = "too_tangled", "too tangled to trace"
    SOLID_BAND = "solid_band", "a solid band: vibration too quick to resolve"
    EXCLUDED = "excluded", "excluded: {reason}"
    OVERLAPS = "overlaps", "overlaps {source}"
    COPY = "copy", "is a copy of {source}"

    # Why the texture of a sheet's ink was not held against its traced waves.
    TEXTURE_TOO_LITTLE = "texture_too_little", "too little of the sheet was traced, or its lines are too short"
    TEXTURE_TOO_CALM = "texture_too_calm", "its waves are too small against the line spacing to make a texture"
    TEXTURE_UNSURE = "texture_unsure", "its stroke, its long waves or other ink leave the texture too unsure"

    # Why a window of a digital record is rejected, and warnings about its day.
    DATA_GAP = "data_gap", "gap"
    DEAD = "dead", "dead channel: its samples hardly change"
    FLAT = "flat", "flat for a while: a filled gap, or clipping"
    FILLED = "filled", "a gap was filled in with zeros or a straight line"
    SPIKE = "spike", "a spike or a jump, which no filtered record has"
    RECORDS_DISAGREE = "records_disagree", "overlapping records disagree"
    OTHER_RATE = "other_rate", "another sampling rate"
    OTHER_UNITS = "other_units", "its header says that it is ground {quantity} already, which is not in {units}"
    NO_UNITS = "no_units", "its header says that it is ground {quantity} already: give its unit with --ground-units"
    NO_RESPONSE = "no_response", "{cause}"
    TWO_RESPONSES = "two_responses", "the metadata give it two responses in this hour"
    EPOCH_ENDS = "epoch_ends", "its response epoch starts or ends in this hour"
    WINDOWS_SKIPPED = "windows_skipped", "{count} of {total} windows skipped: {reason}"
    DAMAGED_RECORDS = "damaged_records", "{path}: {count} bytes are damaged or no whole records, and were left as a gap"
    NOT_COUNTS = "not_counts", (
        "its samples are not whole numbers, so they may be ground motion already; if they are, give --ground-units"
    ), Effect.NONE, "doubtful_response"
    RESPONSE_LISTED = "response_listed", (
        "its response in {source} is listed only from {low_hz:g} to {high_hz:g} Hz, so nothing is given beyond")
    FLAT_RESPONSE = "flat_response", (
        "its sensitivity in {source} is taken as flat, which holds only within the sensor's passband"
    ), Effect.NONE, "doubtful_response"
    STAGES_DISAGREE = "stages_disagree", (
        "the stages in {source} give {ratio:.3g} times {what}, and were used"), Effect.NONE, "doubtful_response"

    # Why a whole record is refused.
    UNREADABLE = "unreadable", "{cause}"
    TOO_COARSE = "too_coarse", (
        "the scan is too coarse: a minute is about {minute_px:.0f} pixels long, and microseisms need at least "
        "{min_px}. Scan it at a higher resolution")
    LINES_MERGE = "lines_merge", (
        "the scan is too coarse: its lines are about {spacing_px:.1f} pixels apart, too close to tell apart. "
        "Scan it at a higher resolution")
    NO_MARKS_FOUND = "no_marks_found", (
        "no regular minute marks found: is this a seismogram, and does it have {kind} marks?")
    UNSETTLED = "unsettled", "{why}: give {name} in the log or the instruments file"
    TOO_FEW_MARKS = "too_few_marks", "too few minute marks were found to time the sheet"
    OTHER_KIND = "other_kind", (
        "marks is {kind}, but they look like offsets: correct it, or give auto to have it measured")
    LINE_TOO_LONG = "line_too_long", (
        "a line holds {held:.0f} minutes, but line_minutes is {line_minutes:g}; "
        "if sheets lie side by side, give each its own row with a crop")
    WRONG_ORDER = "wrong_order", (
        "the lines do not run {line_order} the sheet: the first stops short and the last starts late. "
        "Either line_order is wrong or the scan is mirrored, so " + _LOOK + "; only if it is, give mirror = yes")
    WRONG_SIDE = "wrong_side", (
        "its marks should point {mark_side}. Either mark_side is wrong or the scan is upside down, so " + _LOOK
        + "; only if it is, give rotation = 180")
    BACKWARDS = "backwards", (
        "its hour marks do not fit the noted start. Either the ink starts at {start}, or the scan is upside down, "
        "and the ink cannot tell which: " + _LOOK + ". If it is upright, correct the start; only if it is not, "
        "give rotation = 180")

    # Sentences of earlier releases that no code above stands for.
    EARLIER_WARNING = "earlier_warning", "{text}"
    EARLIER_DOUBT = "earlier_doubt", "{text}", _DOUBT
    UNMARKED_FIRST_LINE = "unmarked_first_line", "{text}", _DOUBT | Effect.SETTLED_BY_LEADER
    READ_LOW = "read_low", "{text}"
    # fmt: on

    def __call__(self, **fields: Any) -> "Finding":
        """The finding with these fields, which are kept as plain numbers and strings."""
        plain = {name: value.item() if hasattr(value, "item") else value for name, value in fields.items()}
        return Finding(self, tuple(plain.items()))


class Finding(NamedTuple):
    """A code with its fields. The field `text`, which a migrated finding has, stands in place of the message."""

    code: Code
    fields: tuple[tuple[str, Any], ...] = ()

    def get(self, name: str, default: Any = None) -> Any:
        return dict(self.fields).get(name, default)

    def has(self, effect: Effect) -> bool:
        """Whether it has any of these effects."""
        return bool(self.code.effect & effect)

    def __str__(self) -> str:
        return self.get("text") or self.code.message.format(**dict(self.fields))


Findings = tuple[Finding, ...]


def codes_with(effect: Effect) -> tuple[Code, ...]:
    return tuple(code for code in Code if code.effect & effect)


BY_DESIGN = codes_with(Effect.BY_DESIGN)
DATED_TIMINGS = {
    Code.BY_EARTHQUAKE: BY_EARTHQUAKE,
    Code.BY_OTHER_SHEETS: OTHER_SHEETS,
    Code.BY_NEARBY_SHEET: "nearby sheet",
    Code.BY_UNSURE_PAUSE: "nearby sheet",
    Code.BY_USUAL_START: "usual start",
    Code.BY_DATE_ALONE: "date alone",
    Code.BY_ORDER_ALONE: "date alone",
}
NO_TROUBLE = ("", Code.REJECTED_BY_HINT, *BY_DESIGN)  # the codes of minutes that the reader did not fail at


def without(findings: Iterable[Finding], effect: Effect) -> Findings:
    return tuple(finding for finding in findings if not finding.has(effect))


def timing_of(findings: Findings) -> str:
    """What a sheet's time rests on: the `timing` of its row."""
    if any(finding.has(Effect.DOUBTS_TIME) for finding in findings):
        return DOUBTFUL
    if dated := [DATED_TIMINGS[finding.code] for finding in findings if finding.code in DATED_TIMINGS]:
        return dated[0]
    for effect, timing in ((Effect.RESTS_ON_NOTED_START, NOTED_START), (Effect.RESTS_ON_STATED_MARK, STATED_MARK)):
        if any(finding.has(effect) for finding in findings):
            return timing
    return HOUR_MARKS


def warnings_of(findings: Iterable[Finding]) -> list[str]:
    return [*map(str, without(findings, Effect.QUIET))]


def doubt_s(findings: Iterable[Finding]) -> float:
    """The most by which any of the findings says that the time may be out."""
    return max(
        (abs(finding.get("error_s", 0.0)) for finding in findings if finding.has(_DOUBT | Effect.ADDS_ERROR)),
        default=0.0,
    )


def noted_misfits(misfits_s: Mapping[str, float | None], slack_s: float) -> Findings:
    """A finding for the "start" and for the "end", if the ink is later or earlier than noted by over `slack_s`."""
    return tuple(
        Code.NOTED_MISFIT(
            which=which, minutes=abs(late_s) / 60, side="after" if late_s > 0 else "before", error_s=late_s
        )
        for which, late_s in misfits_s.items()
        if late_s is not None and abs(late_s) > slack_s
    )


def flags_of(findings: Iterable[Finding]) -> frozenset[Code]:
    """The flags that a record's findings put on every result that is made from it."""
    return frozenset(Code(finding.code.flag) for finding in findings if finding.code.flag)


def flag_text(flags: Iterable[Code], **fields: Any) -> str:
    """The `flag` column of a result."""
    chosen = {*flags}
    return "; ".join(code.message.format(**fields) for code in Code if code in chosen) if chosen else ""


def raised(conditions: Mapping[Code, Any]) -> frozenset[Code]:
    """The codes whose conditions hold."""
    return frozenset(code for code, holds in conditions.items() if holds)


def reason_text(codes: Iterable[str]) -> list[str]:
    """The `reason` of each minute, which is empty where its code is."""
    messages: dict[str, str] = {"": "", **{code: code.message for code in Code}}
    return [messages[code] for code in codes]


def to_json(findings: Iterable[Finding]) -> str:
    """Findings as archives store them: a list of objects, each with its `code` and its fields."""
    return json.dumps([{"code": code.value, **dict(fields)} for code, fields in findings], separators=(",", ":"))


def from_json(text: str | None) -> Findings:
    return tuple(Code(fields.pop("code"))(**fields) for fields in json.loads(text or "[]"))


def as_columns(findings: Findings) -> dict[str, str]:
    """The `findings` of a record that was read, and the `warnings` that are rendered from them."""
    return {"findings": to_json(findings), "warnings": SEPARATOR.join(warnings_of(findings))}
