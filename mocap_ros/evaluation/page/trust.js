// Whether the result can be trusted: the warnings, each figure against its good range, and when joints were doubtful.

const RATED = {
  fit: { title: "Fit", text: (value) => percent(value) },
  confidence: { title: "Confidence", text: (value) => number(value, 2) },
  doubtful: { title: "Doubtful joints", text: (value) => percent(value) },
  stature_m: { title: "Stature", text: (value) => number(value, 2, " m") },
  agreement: { title: "Agreement", text: (value) => percent(value, 0) },
  trust: { title: "Trust", text: (value) => number(value, 2) },
  delay_s: { title: "Delay", text: (value) => number(1000 * (value ?? NaN), 0, " ms") },
  turn_deg: { title: "Turn", text: (value) => number(value, 2, "°") },
};
for (const [name, [low, high]] of Object.entries(report.good)) {
  const text = (value) => RATED[name].text(value).replace(".0 ", " ");
  RATED[name].good = high === 1 ? `${text(low)} or more` : low === 0 ? `up to ${text(high)}` : `${text(low)} to ${text(high)}`;
}

function isBad(name, value) {
  return Number.isFinite(value) && (value < report.good[name][0] || value > report.good[name][1]);
}

const TRUST_TABLES = [
  {
    id: "camera-table",
    title: "Cameras",
    rated: ["agreement", "trust", "delay_s", "turn_deg"],
    last: "Corrections",
    rows: (run?.cameras ?? []).filter((camera) => camera.corrections).map((camera) =>
      ({ ...camera, last: camera.corrections.join("; ") || "none" })),
    hint: "Agreement: how much of the skeleton lies on the camera's silhouette; furniture lowers it too. Trust: its mean weight "
      + "in the fit. Delay and turn: how far its clock and its aim were off, as corrected before and during tracking. "
      + "Slow motion or a short take can hide a delay of a few frames.",
  },
  {
    id: "people-table",
    title: "People",
    rated: ["stature_m", "fit", "confidence", "doubtful"],
    last: "Tracked",
    rows: report.people.map((person) => ({
      ...person,
      name: `person ${person.id}`,
      confidence: mean(Object.values(person.confidence)),
      doubtful: mean(Object.values(person.doubtful)),
      last: `${counted(person.frames, "frame")}, ${number(person.first_s, 2)} to ${number(person.last_s, 2, " s")}`,
    })),
    hint: "Stature goes by the limbs' lengths. If everybody's is wrong, so is the calibration's scale.",
  },
];

function showVerdict() {
  const warnings = report.warnings ?? [];
  const isUnsaid = (name, row) => name !== "agreement" && isBad(name, row[name]); // a low agreement is among the warnings
  const outliers = TRUST_TABLES.flatMap(({ rated, rows }) => rows.flatMap((row) => rated.filter((name) => isUnsaid(name, row)).map((name) =>
    `${row.name}: ${RATED[name].title.toLowerCase()} ${RATED[name].text(row[name])}; good is ${RATED[name].good}.`)));
  const parts = [
    warnings.length && counted(warnings.length, "warning"),
    report.corrections.length && counted(report.corrections.length, "correction"),
    outliers.length && `${counted(outliers.length, "figure")} outside the good range`,
  ].filter(Boolean);
  const unknown = report.warnings === null && "The warnings of the run that made this result were not stored";
  byId("verdict").classList.add(parts.length ? "doubtful" : unknown ? "unknown" : "clean");
  byId("verdict-title").textContent = [parts.join(", "), unknown].filter(Boolean).join(". ") || "No warnings, no corrections, and every figure is in its good range";
  for (const text of [...warnings, ...report.corrections.map((text) => `Corrected, ${text}.`), ...outliers]) add(byId("warnings"), "li", text);
}

function showTrustTables() {
  for (const { id, title, rated, last, rows, hint } of TRUST_TABLES.filter((each) => each.rows.length)) {
    const card = Object.assign(add(byId("trust-tables"), "section", "", "card"), { id });
    add(card, "h2", title);
    const table = add(card, "table");
    const head = add(table, "tr");
    add(head, "th");
    for (const name of rated) add(add(head, "th", RATED[name].title), "small", `good: ${RATED[name].good}`);
    add(head, "th", last);
    for (const row of rows) {
      const line = add(table, "tr");
      add(line, "td", row.name);
      for (const name of rated) add(line, "td", RATED[name].text(row[name]), isBad(name, row[name]) ? "bad" : "");
      add(line, "td", row.last);
    }
    add(card, "p", hint, "hint");
  }
}

/** A row for each joint: green while it is tracked, and the redder the more of its frames are doubtful. */
class Doubts {
  constructor(seek) {
    this.canvas = byId("doubts");
    this.left = 92;
    this.start = times[0];
    this.duration = times.at(-1) - times[0] || 1;
    byId("doubts-legend").append(swatch("truth", "sure"), swatch("bad", `confidence below ${report.doubts.below}`), swatch("line", "not tracked"));
    const point = (event) => {
      if (event.buttons) seek(frameAt(this.start + ((event.offsetX - this.left) / this.width) * this.duration));
    };
    this.canvas.addEventListener("pointerdown", point);
    this.canvas.addEventListener("pointermove", point);
  }

  x(time) {
    return Math.round(this.left + Math.min(1, Math.max(0, (time - this.start) / this.duration)) * this.width);
  }

  show(ids) {
    const { bin_s: binS, people } = report.doubts;
    const bins = ids.flatMap((id) => people[id] ?? []);
    byId("doubts-card").hidden = !bins.length;
    byId("doubts-person").textContent = `of person ${ids.join(", ")}`;
    if (!bins.length) return;
    const context = freshContext(this.canvas);
    const [soft, line, sure, bad] = ["soft", "line", "truth", "bad"].map(colour);
    this.width = this.canvas.clientWidth - this.left - MARGIN.right;
    this.height = this.canvas.clientHeight - MARGIN.bottom;
    const rowPx = this.height / playback.joints.length;
    Object.assign(context, { textBaseline: "middle", textAlign: "right" });
    playback.joints.forEach((name, joint) => {
      Object.assign(context, { globalAlpha: 1, fillStyle: soft });
      context.fillText(spoken(name), this.left - 6, (joint + 0.5) * rowPx);
      context.fillStyle = line;
      context.fillRect(this.left, joint * rowPx, this.width, rowPx - 2);
      for (const [bin, ...shares] of bins) {
        const [from, to, share] = [this.x(bin * binS), this.x((bin + 1) * binS), shares[joint] / 100];
        Object.assign(context, share ? { fillStyle: bad, globalAlpha: 0.3 + 0.7 * share } : { fillStyle: sure, globalAlpha: 0.3 });
        context.fillRect(from, joint * rowPx, to - from, rowPx - 2);
      }
    });
    Object.assign(context, { globalAlpha: 1, fillStyle: soft, textAlign: "center" });
    for (const time of ticks(this.start, this.start + this.duration, Math.max(2, this.width / 60))) {
      context.fillText(`${time} s`, this.x(time), this.height + 10);
    }
    this.picture = copyOf(this.canvas);
  }

  mark(frame) {
    if (byId("doubts-card").hidden) return;
    const context = freshContext(this.canvas, this.picture);
    context.fillStyle = colour("ink");
    context.fillRect(this.x(times[frame]) - 0.5, 0, 1, this.height);
  }
}
