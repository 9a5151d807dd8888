// The tools, each of which turns clicks or a drag into a hint.
//
// Where `drags` returns true, the tool takes a drag from the map, and `sketch` makes a hint of its places. A tool with
// `lines` needs lines to work on, and one with `always` works on a sheet that takes no hints.

import { timeText } from "./common.js";
import { apart } from "./model.js";
import { corners } from "./paint.js";

const GRAB_PX = 12; // on the screen
const SNAP_MINUTES = 0.15;
const CHOOSE = "First click the line where its curve is right.";
const RECHOOSE = "Shift-click chooses another line.";

const first = (places) => places[0], last = (places) => places.at(-1);
const tickAt = (page, place) => page.model.startAt(place, GRAB_PX / page.viewer.scale, true);

/** Whether a click went to choosing the line. */
function chooses(page, place, event) {
  if (page.line !== null && !event.shiftKey) return false;
  page.choose(page.model.lineAt(place, page.reach));
  return true;
}

/** For a tool of two clicks: both places, once there are two. */
function pair(page, place) {
  const before = page.begun;
  page.begin(before ? null : place);
  return before && [before, place];
}

function spanEnds(page, place) {
  const found = page.model.minuteAt(place, page.reach);
  if (!found) page.say("There is no minute there.", true);
  const both = found && pair(page, found.zero);
  return both?.map((zero) => page.model.minuteAt(zero, 0) ?? found).sort((a, b) => a.time - b.time);
}

/** A hand that only drags across means a box. */
function outline(places) {
  const length = places.slice(1).reduce((sum, place, i) => sum + apart(place, places[i]), 0);
  return apart(first(places), last(places)) > 0.85 * length ? corners([first(places), last(places)]).slice(0, 4) : places;
}

function markHint(page, was, at) {
  const line = was ? page.model.zeroAt(was).index : page.line ?? page.model.lineAt(at, page.reach);
  return { kind: "mark", line: page.model.onZero(line, was ?? at), was, at };
}

export const TOOLS = {
  look: {
    key: "L", label: "Look", always: true,
    prompt: () => "Drag to pan, and scroll to zoom. A click chooses a line. N goes to the next trouble.",
    click: (page, place) => page.choose(page.model.lineAt(place, page.reach)),
  },
  through: {
    key: "P", label: "Points", lines: true,
    prompt: (page) => page.line === null ? CHOOSE : `Click this line's own ink where the curve leaves it; crests tell most. ${RECHOOSE}`,
    click(page, place, event) {
      if (!chooses(page, place, event)) page.add({ kind: "through", line: page.model.onZero(page.line, place), points: [place] });
    },
  },
  draw: {
    key: "D", label: "Draw", lines: true,
    prompt: (page) => page.line === null ? CHOOSE : `Drag along where this line ran. Hold Space to pan. ${RECHOOSE}`,
    click: chooses,
    drags: (page) => page.line !== null,
    sketch: (page, points) => ({ kind: "draw", line: page.model.onZero(page.line, first(points)), points }),
  },
  mask: {
    key: "X", label: "Mask",
    prompt: () => "Drag around writing or a stain, or across it for a box. All ink inside is ignored. Hold Space to pan.",
    drags: () => true,
    sketch: (page, places) => ({ kind: "mask", points: outline(places) }),
  },
  mark: {
    key: "M", label: "Marks", lines: true,
    prompt: (page) => `Click the middle of a mark to add it${page.line === null ? "" : " to the chosen line"}. ` +
      `Click a tick to remove its mark, or drag it there. ${RECHOOSE}`,
    click(page, place, event) {
      if (event.shiftKey) return chooses(page, place, event);
      const minute = tickAt(page, place);
      page.add(minute === null ? markHint(page, undefined, place) : markHint(page, page.model.ends[minute][0]));
    },
    drags: (page, place) => tickAt(page, place) !== null,
    sketch: (page, places) => markHint(page, page.model.ends[tickAt(page, first(places))][0], last(places)),
  },
  time: {
    key: "T", label: "Time", lines: true,
    prompt: () => "Click a minute mark or an hour mark whose time you know.",
    click(page, place) {
      const { model } = page, line = model.lineAt(place, page.reach), zero = model.onZero(line, place);
      const minute = model.ends.length ? model.startAt(zero, SNAP_MINUTES * apart(...model.ends[0]), false) : null;
      if (model.ends.length && minute === null && model.minuteAt(place, page.reach)) {
        return page.say("No minute begins there: click nearer to a mark.", true);
      }
      const at = minute === null ? zero : model.ends[minute][0];
      const shown = minute === null ? page.state.noted_start : timeText(model.minutes.time_s[minute] + 30).slice(0, 16);
      page.askTime(at, shown, (time) => page.add({ kind: "time", line: zero, at, time }));
    },
  },
  minute: {
    key: "W", label: "Minute",
    prompt: (page) => page.begun ? "Now click one minute further along that line." : "Click two places a minute apart along a line, such as two marks.",
    click(page, place) {
      const points = pair(page, place);
      if (points) page.add({ kind: "minute", points });
    },
  },
  crop: {
    key: "C", label: "Crop",
    prompt: () => "Drag a box around the part to read. Hold Space to pan.",
    drags: () => true,
    sketch: (page, places) => ({ kind: "crop", points: [first(places), last(places)].map((place) => page.onScan(place)) }),
  },
  reject: {
    key: "R", label: "Reject", lines: true,
    prompt: (page) => page.begun ? "Now click the last minute to reject." : "Click the first minute to reject.",
    click(page, place) {
      const ends = spanEnds(page, place);
      if (ends) page.add({ kind: "reject", points: ends.map((end) => end.zero) });
    },
  },
  span: {
    key: "E", label: "Span", always: true,
    prompt: (page) => page.begun ? "Now click where the span ends." : "Click where the span to export begins.",
    click(page, place) {
      const ends = spanEnds(page, place);
      if (ends) page.setSpan(ends.map((end) => timeText(end.time)));
    },
  },
};
