// One sheet's page: its state, and the wiring of its keys and buttons.

import { $, ask, element } from "./common.js";
import { Model, apart } from "./model.js";
import { paintChosen, paintCurves, paintHint, paintLeftOver, paintMarks } from "./paint.js";
import { download, showPanel, showSaving } from "./panel.js";
import { listen } from "./pointer.js";
import { TOOLS } from "./tools.js";
import { Viewer } from "./viewer.js";
import { Wave } from "./wave.js";

const REACH_PX = 14; // on the screen, within which a click means a curve
const TROUBLE_MINUTE_PX = 380; // a trouble is shown no larger than this to the minute
const POLL_MS = 1500;
const rounded = (hint) => JSON.parse(JSON.stringify(hint, (_, value) => (typeof value === "number" ? +value.toFixed(2) : value)));

class Page {
  url = `sheets/${encodeURIComponent(new URLSearchParams(location.search).get("id"))}`;
  viewer = new Viewer($("map"));
  wave = new Wave(this.url);
  tool = TOOLS.look;
  state = null; model = null;
  begun = null; // the first of two clicks
  #zero = null; // a place on the chosen line, which outlasts each reading
  #hovered = null; #sketch = null; #pending = []; #trouble = null; #sending = Promise.resolve(); #unsent = 0;

  constructor() {
    this.repaint = this.viewer.addPainter((context, box, scale) => {
      if (!this.model) return;
      if ($("show-left").checked && $("show-curves").checked) paintLeftOver(context, this.model, box);
      if (this.line !== null) paintChosen(context, this.model, this.line, scale);
      if ($("show-curves").checked) paintCurves(context, this.model, this.line, box, scale);
      if ($("show-marks").checked) paintMarks(context, this.model, box, scale);
    });
    this.repaintHints = this.viewer.addPainter((context, box, scale) => {
      for (const { hint, unfit } of this.state?.hints ?? []) paintHint(context, hint, scale, unfit ? "#b00000" : undefined);
      for (const hint of [...this.#pending, this.#sketch, this.begun && { points: [this.begun] }]) {
        if (hint) paintHint(context, hint, scale);
      }
    });
  }

  get line() {
    return (this.#zero && this.model.zeroAt(this.#zero)?.index) ?? null;
  }

  get reach() {
    return REACH_PX / this.viewer.scale;
  }

  onScan(place) {
    return place.map((value, axis) => Math.min(Math.max(value, 0), this.state.scan.size[axis]));
  }

  say(text, bad = false) {
    Object.assign($("message"), { textContent: text, className: bad ? "bad" : "" });
  }

  use(tool) {
    const usable = (one) => one.always || (this.state && !this.state.notice && !(one.lines && !this.model.zeros.length));
    this.tool = usable(tool) ? tool : TOOLS.look;
    for (const one of Object.values(TOOLS)) {
      Object.assign(one.button, { disabled: !usable(one), ariaPressed: String(one === this.tool) });
    }
    $("map").classList.toggle("looking", this.tool === TOOLS.look);
    $("stating").hidden = true;
    this.begin(null);
  }

  begin(place) {
    this.begun = place;
    $("prompt").textContent = this.tool.prompt(this);
    this.repaintHints();
  }

  choose(line) {
    const zero = this.model.zeros[line];
    this.#zero = zero ? zero[zero.length >> 1] : null;
    this.begin(null);
    this.repaint();
  }

  sketch(hint) {
    this.#sketch = hint;
    this.repaintHints();
  }

  hover(place) {
    this.#hovered = place;
    const found = this.model?.minuteAt(place, this.reach);
    if (found) this.wave.show(this.model.minutes, found.minute, found.time);
  }

  askTime(place, shown, done) {
    this.begin(place);
    $("stating").hidden = false;
    $("stated").value = shown;
    $("stated").focus();
    $("stating").onsubmit = (event) => {
      event.preventDefault();
      const parts = $("stated").value.trim().match(/^(\d{4}-\d\d-\d\d)[ T]+(\d\d?):(\d\d(:\d\d(\.\d+)?)?)$/);
      if (!parts) return this.say("Write the time like 1971-02-09 16:00.", true);
      this.use(this.tool);
      done(`${parts[1]}T${parts[2].padStart(2, "0")}:${parts[3]}`);
    };
  }

  setSpan([start, end]) {
    $("export").start.value = start;
    $("export").end.value = end;
    this.say(`The span is ${start} to ${end}. Download it at the right.`);
  }

  add(hint) {
    this.#pending.push(hint);
    this.repaintHints();
    this.change({ action: "add", hint: rounded(hint) });
  }

  /** Changes go in order and at once. The sheet is read again after the last of them. */
  change(change) {
    const own = ++this.#unsent;
    document.body.classList.add("busy");
    this.say("Reading…");
    this.#sending = this.#sending.then(() => ask(`${this.url}/hints`, change)).then(() => null, (error) => error);
    this.#sending.then((error) => (error || own === this.#unsent) && this.load(error && `That was not kept: ${error.message}.`));
  }

  async load(complaint) {
    const own = this.#unsent, before = this.state;
    try {
      const state = await ask(this.url);
      if (own === this.#unsent) {
        this.#show(state);
        this.say(...this.#news(before));
      }
    } catch (error) {
      complaint ||= `${error.message}.`;
    }
    if (complaint) this.say(complaint, true);
    if (own !== this.#unsent) return;
    this.#pending = [];
    this.repaintHints();
    document.body.classList.remove("busy");
  }

  #show(state) {
    Object.assign(this, { state, model: new Model(state.drawing) });
    const size = state.scan?.size ?? [2, 3].map((side) => Math.max(1, ...this.model.paths.map((path) => path.box[side])));
    this.viewer.show(this.url, state.scan, size, state.way);
    this.wave.forget();
    if (this.#hovered) this.hover(this.#hovered);
    showPanel(this);
    this.#showSaving(state.saving);
    if (!this.begun) this.use(this.tool);
    this.repaint();
  }

  #news(before) {
    const { failure, hints, info } = this.state, unfit = hints.length > before?.hints.length && hints.at(-1).unfit;
    if (failure) return [`Not read: ${failure}`, true];
    if (unfit) return [`That hint does not fit: ${unfit}.`, true];
    const gain = info.accepted - (before?.info.accepted ?? 0), count = Math.abs(gain);
    return [!before ? "" : !gain ? "Read again." : `${count} ${gain > 0 ? "more" : "fewer"} ${count > 1 ? "minutes" : "minute"} accepted.`];
  }

  async save() {
    $("save").disabled = true;
    try {
      await this.#sending;
      this.#showSaving(await ask(`${this.url}/save`, {}));
    } catch (error) {
      this.#showSaving({ saved: false, error: error.message });
    }
  }

  #showSaving(saving) {
    showSaving(saving, this.state);
    if (saving.error) this.say(`Not saved: ${saving.error}.`, true);
    clearTimeout(this.poll);
    const again = () => ask(`${this.url}/save`).catch((error) => ({ error: error.message }));
    if (saving.waiting) this.poll = setTimeout(async () => this.#showSaving(await again()), POLL_MS);
  }

  /** Troubles come and go with each hint, so the place is kept by the order that the server gives each. */
  nextTrouble(step) {
    const all = this.model?.troubles ?? [], ordered = step > 0 ? all : all.toReversed();
    if (!all.length) return this.state && !this.state.failure && this.say("No trouble is left on this sheet.");
    const trouble = ordered.find((one) => step * (one.order - this.#trouble) > 0 && this.#trouble !== null) ?? ordered[0];
    this.#trouble = trouble.order;
    this.viewer.goTo(trouble.box, Math.log2(TROUBLE_MINUTE_PX / apart(...this.model.ends[0])));
    this.choose(this.model.zeroAt(trouble.line)?.index);
    this.say(`Trouble ${all.indexOf(trouble) + 1} of ${all.length}: ${trouble.text}`);
    const { minutes } = this.model;
    if (trouble.minute >= 0) this.wave.show(minutes, trouble.minute, minutes.time_s[trouble.minute]);
  }

  turn(quarters, flips) {
    const { rotation, mirror } = this.#pending.findLast((hint) => hint.kind === "turn") ?? this.state.way;
    this.add({ kind: "turn", rotation: (rotation + 90 * quarters * (mirror ? 3 : 1)) % 360, mirror: mirror !== flips });
  }
}

const page = new Page();
const keys = { n: () => page.nextTrouble(1), N: () => page.nextTrouble(-1), 0: () => page.viewer.whole(), v: () => $("show-curves").click() };
const controlKeys = { z: "undo", Z: "redo", y: "redo", s: "save" };

for (const [name, tool] of Object.entries(TOOLS)) {
  const use = (keys[tool.key.toLowerCase()] = () => page.use(tool));
  tool.button = element("button", { id: `tool-${name}`, onclick: use }, `${tool.label} `, element("kbd", {}, tool.key));
  $("tools").append(tool.button);
}
keys.Escape = () => {
  if (!page.begun && page.model) page.choose(null);
  page.use(page.tool);
  page.say("");
};
addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type]), select") && event.key !== "Escape") return;
  const control = event.ctrlKey || event.metaKey, button = control && $(controlKeys[event.key]);
  if (button) event.preventDefault();
  if (button) button.click();
  else if (!control && !event.altKey) keys[event.key]?.();
});
document.querySelector("nav").onclick = () => $("map").focus(); // so that Space pans, and presses no button
for (const action of ["undo", "redo"]) $(action).onclick = () => page.change({ action });
$("turn").onclick = () => page.turn(1, false);
$("mirror").onclick = () => page.turn(0, true);
$("trouble").onclick = keys.n;
$("whole").onclick = keys[0];
$("save").onclick = () => page.save();
$("stating").onreset = () => page.use(page.tool);
$("shown").onchange = () => page.repaint();
$("strength").oninput = () => page.viewer.setStrength($("strength").value);
$("export").onsubmit = (event) => {
  event.preventDefault();
  download(page.url).then((name) => page.say(`Downloaded ${name}`), (error) => page.say(`Not exported: ${error.message}.`, true));
};
$("strength").oninput();
page.use(TOOLS.look);
listen(page);
page.load();
globalThis.review = page; // for the console, and for tests
