// The skeletons in perspective, on a plain 2D canvas: that works without a GPU.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const moved = (point, direction, distance) => point.map((value, axis) => value + direction[axis] * distance);
const NEAREST_M = 0.2;
const HEAD_RADIUS_M = 0.07;

class Scene {
  constructor(canvas, redraw) {
    this.canvas = canvas;
    this.yaw = 0.6;
    this.pitch = 0.28;
    const low = [Infinity, Infinity, Infinity];
    const high = [-Infinity, -Infinity, -Infinity];
    for (const track of [...playback.people, ...playback.truth]) {
      track.joints.forEach((value, index) => {
        if (value < low[index % 3]) low[index % 3] = value;
        if (value > high[index % 3]) high[index % 3] = value;
      });
    }
    const sides = low.map((value, axis) => (high[axis] >= value ? high[axis] - value : 0));
    this.centre = low.map((value, axis) => (Number.isFinite(value) ? value + sides[axis] / 2 : 0));
    this.wide = Math.hypot(sides[0], sides[1]) > 4;
    this.reach = Math.min(12, Math.ceil(Math.max(sides[0], sides[1]) / 2 + 1));
    this.distance = this.wide ? 4.5 : Math.max(4, 1.1 * Math.hypot(...sides) + 1);
    this.target = this.centre;

    canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
    canvas.addEventListener("pointermove", (event) => {
      if (!event.buttons) return;
      this.yaw -= event.movementX / 130;
      this.pitch = Math.min(1.55, Math.max(-0.1, this.pitch + event.movementY / 130));
      redraw();
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.distance = Math.min(60, Math.max(1.2, this.distance * Math.exp(Math.sign(event.deltaY) / 10)));
      redraw();
    }, { passive: false });
  }

  /** Look at a place on the floor, or with none at the middle of all motion. */
  lookAt(place) {
    this.target = place ? [place[0], place[1], this.centre[2]] : this.centre;
  }

  draw(frame, marked) {
    const context = (this.context = freshContext(this.canvas));
    const [c, s, cp, sp] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.cos(this.pitch), Math.sin(this.pitch)];
    this.axes = [[-s, c, 0], [sp * c, sp * s, -cp], [-cp * c, -cp * s, -sp]]; // right, down, ahead
    this.eye = moved(this.target, this.axes[2], -this.distance);
    this.focal = 1.5 * Math.min(this.canvas.clientWidth, this.canvas.clientHeight);
    this.drawFloor();
    for (const camera of report.run?.cameras ?? []) this.drawCamera(camera);

    const poses = (tracks) => tracks
      .map((track) => ({ id: track.id, joints: playback.points.map((_, joint) => jointOf(track, frame, joint)) }))
      .filter((pose) => pose.joints.some((joint) => Number.isFinite(joint[0])));
    const [people, truths] = [poses(playback.people), poses(playback.truth)];
    const limbs = people.flatMap((pose) => this.bones(pose.joints));
    for (const [from, to] of limbs) this.line([from[0], from[1], 0], [to[0], to[1], 0], colour("grid"), 0.045);
    const depth = ([from, to]) => this.inView(from)[2] + this.inView(to)[2];
    for (const [from, to, name] of limbs.sort((a, b) => depth(b) - depth(a))) {
      const widthM = playback.joints.includes(name) ? 0.036 : 0.016;
      this.line(from, to, colour("shade"), widthM + 0.012);
      this.line(from, to, colour(sideOf(name)), widthM);
      if (name === "head") this.ball(to, HEAD_RADIUS_M, colour("middle"));
    }
    for (const pose of truths) {
      for (const [from, to] of this.bones(pose.joints)) this.line(from, to, colour("truth"), 0.01);
      for (const joint of pose.joints) this.ball(joint, 0.016, colour("truth"));
    }
    context.font = "600 12px system-ui, sans-serif";
    if (playback.people.length > 1) {
      for (const pose of people) this.label(moved(pose.joints[2], [0, 0, 1], 0.16), pose.id, colour("ink"));
    }
    this.ball(marked, 0.055, colour("ink"), true);
  }

  /** Bones as [from, to, name of the end]. A missing neck or pelvis is drawn between the shoulders or hips. */
  bones(given) {
    const at = (name) => given[playback.points.indexOf(name)];
    const between = (part) => at(`left_${part}`).map((value, axis) => (value + at(`right_${part}`)[axis]) / 2);
    const stand = { neck: "shoulder", pelvis: "hip" };
    const joints = playback.points.map((name) => (stand[name] && Number.isNaN(at(name)[0]) ? between(stand[name]) : at(name)));
    return playback.bones
      .map(([from, to]) => [joints[from], joints[to], playback.points[to]])
      .filter(([from, to]) => Number.isFinite(from[0] + to[0]));
  }

  drawFloor() {
    const [x, y] = this.centre.map(Math.round);
    const reach = this.reach;
    for (let step = -reach; step <= reach; step += 0.5) {
      const width = Number.isInteger(step) ? 1.2 : 0.5;
      this.line([x + step, y - reach, 0], [x + step, y + reach, 0], colour("grid"), 0, width);
      this.line([x - reach, y + step, 0], [x + reach, y + step, 0], colour("grid"), 0, width);
    }
    [..."xyz"].forEach((name, axis) => {
      const direction = [0, 1, 2].map((other) => Number(other === axis));
      this.line([0, 0, 0], moved([0, 0, 0], direction, 0.25), colour(name), 0, 1.5);
      this.label(moved([0, 0, 0], direction, 0.31), name, colour(name));
    });
  }

  drawCamera({ name, centre_m: centre, axes }) {
    if (this.inView(centre)[2] < this.distance / 2) return; // it would hide the people
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([u, v]) =>
      moved(moved(moved(centre, axes[2], 0.22), axes[0], 0.12 * u), axes[1], 0.09 * v));
    corners.forEach((corner, index) => {
      this.line(centre, corner, colour("soft"), 0, 1);
      this.line(corner, corners[(index + 1) % 4], colour("soft"), 0, 1);
    });
    this.label(moved(centre, [0, 0, 1], 0.14), name, colour("soft"));
  }

  inView(point) {
    return this.axes.map((axis) => dot(axis, moved(point, this.eye, -1)));
  }

  onScreen([right, down, ahead]) {
    return [this.canvas.clientWidth / 2 + (this.focal * right) / ahead, this.canvas.clientHeight / 2 + (this.focal * down) / ahead];
  }

  line(from, to, style, widthM, leastPx = 1) {
    let [near, far] = [this.inView(from), this.inView(to)].sort((a, b) => a[2] - b[2]);
    if (!(far[2] > NEAREST_M)) return;
    if (near[2] < NEAREST_M) near = moved(near, moved(far, near, -1), (NEAREST_M - near[2]) / (far[2] - near[2]));
    const context = this.context;
    context.strokeStyle = style;
    context.lineWidth = Math.max(leastPx, (2 * this.focal * widthM) / (near[2] + far[2]));
    context.beginPath();
    context.moveTo(...this.onScreen(near));
    context.lineTo(...this.onScreen(far));
    context.stroke();
  }

  ball(point, radiusM, style, hollow = false) {
    const seen = this.inView(point);
    if (!(seen[2] > NEAREST_M)) return;
    const context = this.context;
    context.fillStyle = context.strokeStyle = style;
    context.lineWidth = 1.5;
    context.beginPath();
    context.arc(...this.onScreen(seen), (this.focal * radiusM) / seen[2], 0, 2 * Math.PI);
    if (hollow) context.stroke();
    else context.fill();
  }

  label(point, text, style) {
    const seen = this.inView(point);
    if (!(seen[2] > NEAREST_M)) return;
    this.context.fillStyle = style;
    this.context.textAlign = "center";
    this.context.fillText(text, ...this.onScreen(seen));
  }
}
