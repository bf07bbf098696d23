// Fills the page.

/** The mean over all people of a figure of theirs, each weighted by their frames. */
function overPeople(figure) {
  const known = report.people.filter((person) => Number.isFinite(figure(person)));
  return mean(known.map((person) => figure(person) * person.frames)) / mean(known.map((person) => person.frames));
}

function showFigures() {
  const figure = (name, value, detail, bad = false) => {
    const card = add(byId("figures"), "div", "", "card figure");
    add(card, "span", name);
    add(card, "strong", value, bad ? "bad" : "");
    add(card, "small", detail);
  };
  if (errors) {
    figure("Joint error", number(errors.mpjpe_mm, 1, " mm"), `sd ${number(errors.mpjpe_std_mm, 1, " mm")}, limb joints`);
    figure("Within 100 mm", percent(errors.pck100), "of all true limb joints");
    figure("Coverage", percent(errors.coverage), `of ${errors.frames} true poses`);
    figure("Rotation error", number(errors.rotation_mean_rad, 3, " rad"), `sd ${number(errors.rotation_std_rad, 3, " rad")}`);
    figure("Limb direction", number(errors.segment_deg, 1, "°"), "mean error of the segments");
  } else {
    const confidence = overPeople((person) => mean(Object.values(person.confidence)));
    const fit = overPeople((person) => person.fit);
    figure("Fit", percent(fit), `of the body is on the silhouettes; good: ${RATED.fit.good}`, isBad("fit", fit));
    figure("Confidence", number(confidence, 2), `mean of all joints; good: ${RATED.confidence.good}`, isBad("confidence", confidence));
    if (run) figure("Coverage", percent(report.tracked_frames / run.frame_sets), `of ${run.frame_sets} frames hold somebody`);
    else figure("Frames", report.tracked_frames, "hold somebody");
    figure("People", report.people_count, report.people.length ? "tracked ids" : "nobody was tracked");
  }
  if (run) {
    const cpu = run.cpu_s === null ? "frame sets" : `${number((1000 * run.cpu_s) / run.frame_sets, 1)} ms of CPU a frame set`;
    figure("Speed", number(run.frame_sets / run.wall_s, 0, " fps"), cpu);
  }
}

/** A table of `rows` {name, cells, bar}. Rows that name a joint select it. */
function showTable(parent, title, headings, rows, hint = "") {
  if (!rows.length) return;
  const card = add(byId(parent), "section", "", "card");
  add(card, "h2", title);
  const table = add(card, "table");
  const longest = rows.reduce((most, row) => Math.max(most, row.bar || 0), 0);
  const head = add(table, "tr");
  for (const heading of longest ? [...headings, ""] : headings) add(head, "th", heading);
  for (const { name, cells, bar } of rows) {
    const row = add(table, "tr");
    if (playback.joints.includes(name)) row.dataset.joint = playback.joints.indexOf(name);
    for (const cell of [row.dataset.joint ? spoken(name) : name, ...cells]) add(row, "td", cell);
    if (longest) {
      const { style } = add(add(row, "td", "", "bar"), "div");
      Object.assign(style, { width: `${(100 * (bar || 0)) / longest}%`, background: `var(--${sideOf(name)})` });
    }
  }
  if (hint) add(card, "p", hint, "hint");
}

function showTables() {
  if (errors) {
    const measured = (spreads) => Object.entries(spreads).filter(([, spread]) => spread.count);
    showTable("left-tables", "Position error", ["Joint", "Mean (mm)", "SD (mm)", "Within 100 mm"],
      measured(errors.position_mm).map(([name, { mean, std }]) =>
        ({ name, bar: mean, cells: [number(mean, 1), number(std, 1), percent(errors.within_100_mm[name])] })),
      "Distances in the world frame. The headline figures cover shoulders, elbows, wrists, hips, knees and ankles.");
    showTable("right-tables", "Rotation error", ["Joint", "Mean (rad)", "SD (rad)", "Mean (°)"],
      measured(errors.rotation_rad).map(([name, { mean, std }]) =>
        ({ name, bar: mean, cells: [number(mean, 3), number(std, 3), number((mean * 180) / Math.PI, 1)] })),
      "The angle between the estimated and the true rotation of each joint, both derived from joint positions.");
    showTable("right-tables", "Who stands for whom", ["True person", "Tracked id", "From (s)", "To (s)", "Error (mm)"],
      report.visits.map((visit) => ({
        name: String(visit.truth_id),
        cells: [visit.person_id ?? "nobody", number(visit.first_s, 2), number(visit.last_s, 2), number(visit.mpjpe_mm, 1)],
      })));
  } else if (report.people.length) {
    showTable("left-tables", "Joints", ["Joint", "From parent (mm)", "Confidence"], playback.joints.map((name) => {
      const confidence = overPeople((person) => person.confidence[name]);
      return { name, bar: confidence, cells: [number(overPeople((person) => person.distance_to_parent_mm[name]), 0), number(confidence, 2)] };
    }), "Means over all frames and people.");
    showTable("right-tables", "Where the cameras stand", ["Name", "x (m)", "y (m)", "z (m)"], (run?.cameras ?? []).map((camera) =>
      ({ name: camera.name, cells: camera.centre_m.map((value) => number(value, 2)) })));
  }
}

/** Whom the charts can show: each true person with whoever follows them in each frame, or each tracked one. */
function subjects() {
  if (!errors) return playback.people.map((track) => ({ name: `person ${track.id}`, estimates: times.map(() => track), shaded: [] }));
  return playback.truth.map((truth) => {
    const visits = report.visits.filter((visit) => visit.truth_id === truth.id);
    const estimates = times.map(() => undefined);
    for (const visit of visits) {
      const track = playback.people.find((person) => person.id === visit.person_id);
      estimates.fill(track, frameAt(visit.first_s), frameAt(visit.last_s) + 1);
    }
    return { name: `true person ${truth.id}`, truth, estimates, shaded: visits.map((visit) => [visit.first_s, visit.scored_from_s]) };
  });
}

class Player {
  constructor(people) {
    this.people = people;
    this.frame = 0;
    this.scene = new Scene(byId("scene"), () => this.seek(this.frame));
    this.charts = ["quality", "position", "angles"].map((id) => new Chart(id, (frame) => this.seek(frame)));
    const offer = (id, names) => byId(id).append(...names.map((name, index) => new Option(spoken(name), index)));
    offer("subject", people.map((person) => person.name));
    offer("joint", playback.joints);
    offer("angle", playback.angles.map(([name]) => name));
    byId("subject-choice").hidden = people.length < 2;
    byId("player").hidden = !people.length;
    byId("frame").max = times.length - 1;
    byId("follow").checked = this.scene.wide;
    byId("quality-title").textContent = errors ? "Error over time (mm)" : "Fit over time";
    byId("scene-legend").append(swatch("left", "left"), swatch("right", "right"), ...(errors ? [swatch("truth", "truth")] : []));
    this.footage = new Footage();
    this.doubts = new Doubts((frame) => this.seek(frame));
    showStills((time) => this.seek(frameAt(time)));
    this.listen();
    this.chooseJoint(playback.joints.indexOf("left_knee"));
  }

  listen() {
    byId("joint").addEventListener("change", () => this.chooseJoint(Number(byId("joint").value)));
    for (const id of ["subject", "angle", "follow"]) byId(id).addEventListener("change", () => this.plot());
    for (const row of document.querySelectorAll("tr[data-joint]")) {
      row.addEventListener("click", () => this.chooseJoint(Number(row.dataset.joint)));
    }
    byId("frame").addEventListener("input", () => this.seek(Number(byId("frame").value)));
    byId("play").addEventListener("click", () => this.togglePlay());
    window.addEventListener("resize", () => this.plot());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.plot());
    document.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1, " ": 0 }[event.key];
      if (step === undefined || event.target !== document.body) return;
      event.preventDefault();
      if (step) this.seek(this.frame + step);
      else this.togglePlay();
    });
  }

  chooseJoint(joint) {
    byId("joint").value = joint;
    const angle = playback.angles.findIndex(([, owner]) => owner === playback.joints[joint]);
    if (angle >= 0) byId("angle").value = angle;
    for (const row of document.querySelectorAll("tr[data-joint]")) row.classList.toggle("chosen", Number(row.dataset.joint) === joint);
    this.plot();
  }

  plot() {
    this.subject = this.people[byId("subject").value] ?? { estimates: [], shaded: [] };
    const { truth, estimates, shaded } = this.subject;
    this.doubts.show([...new Set(estimates.filter(Boolean).map((track) => track.id))]);
    const [joint, angle] = [Number(byId("joint").value), Number(byId("angle").value)];
    const name = spoken(playback.joints[joint]);
    const estimated = (kind, column) => estimates.map((track, frame) => valueOf(track, kind, frame, column));
    const trueOnes = (kind, column) => times.map((_, frame) => valueOf(truth, kind, frame, column));
    const miss = (frame, index) => 1000 * Math.hypot(...moved(jointOf(estimates[frame], frame, index), jointOf(truth, frame, index), -1));
    const [quality, position, angles] = this.charts;
    if (truth) {
      quality.show([
        { name, style: "left", values: times.map((_, frame) => miss(frame, joint)) },
        { name: "limb joints", style: "accent", values: times.map((_, frame) => mean(playback.limb_joints.map((index) => miss(frame, index)))) },
      ], { digits: 1, range: [0], shaded, empty: "Nobody was tracked here" });
    } else {
      quality.show([
        { name: `${name} confidence`, style: "left", values: estimated("confidence", joint) },
        { name: "fit", style: "accent", values: estimated("fit", 0) },
      ], { digits: 2, range: [0, 1], empty: "This method does not rate its fit" });
    }
    position.show([
      ...[..."xyz"].map((axis, index) => ({ name: axis, style: axis, values: estimated("joints", 3 * joint + index) })),
      ...(truth ? [0, 1, 2] : []).map((index) =>
        ({ name: index ? "" : "truth", keyOnly: true, style: "ink", dashed: true, values: trueOnes("joints", 3 * joint + index) })),
    ], { unit: " m", digits: 2, shaded });
    angles.show([
      { name: "estimate", style: "accent", values: estimated("angles", angle) },
      ...(truth ? [{ name: "truth", style: "ink", dashed: true, values: trueOnes("angles", angle) }] : []),
    ], { unit: "°", digits: 1, shaded, jump: 180, empty: "This angle was not measured" });
    this.seek(this.frame);
  }

  seek(frame, time = undefined) {
    this.frame = frame = Math.min(times.length - 1, Math.max(0, frame));
    this.time = time ?? times[frame];
    byId("frame").value = frame;
    byId("clock").textContent = number(times[frame], 2, " s");
    const { truth, estimates } = this.subject;
    const pelvis = [estimates[frame], truth].map((track) => jointOf(track, frame, 0)).find((place) => Number.isFinite(place[0]));
    if (!byId("follow").checked) this.scene.lookAt(null);
    else if (pelvis) this.scene.lookAt(pelvis);
    this.scene.draw(frame, jointOf(estimates[frame], frame, Number(byId("joint").value)));
    for (const chart of this.charts) chart.mark(frame);
    this.footage.show(times[frame]);
    this.doubts.mark(frame);
  }

  togglePlay() {
    cancelAnimationFrame(this.request);
    this.playing = !this.playing;
    byId("play").textContent = this.playing ? "Pause" : "Play";
    let last;
    const advance = (now) => {
      let time = this.time + ((now - (last ?? now)) / 1000) * Number(byId("speed").value);
      if (time > times.at(-1)) time = times[0];
      last = now;
      this.seek(frameAt(time), time);
      this.request = requestAnimationFrame(advance);
    };
    if (this.playing) this.request = requestAnimationFrame(advance);
  }
}

const sources = [run?.recording?.path && `recording ${run.recording.path}`, report.result, run && `method ${run.method}`, report.truth && `against ${report.truth}`];
byId("sources").textContent = sources.filter(Boolean).join(" · ");
byId("version").textContent = `mocap_ros ${report.mocap_ros}`;
const notes = [...report.notes];
if (playback.stride > 1) notes.push(`Playback and charts show one frame in ${playback.stride}; the figures use all.`);
if (!errors) notes.push("Fit and confidence are the tracker's own judgement. For errors, compare with ground truth: mocap-ros evaluate.");
if (report.people_count > report.people.length) notes.push(`The page shows the ${report.people.length} people who were tracked longest; report.json has all.`);
for (const note of notes) add(byId("notes"), "li", note);
byId("notes-card").hidden = !notes.length;
showVerdict();
showFigures();
showTrustTables();
showTables();
if (times.length) new Player(subjects());
else for (const id of ["footage-card", "transport", "player", "doubts-card", "stills-card"]) byId(id).hidden = true;
