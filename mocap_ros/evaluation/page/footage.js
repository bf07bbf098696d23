// The cameras' pictures, with the silhouette's outline and the skeletons drawn over them.

const INKS = { left: "#ffa028", right: "#46beff", middle: "#f5f5f5", outline: "#ff5ce1", edge: "#191919" };
const PICTURE_PX = 560;

/** Draw a picture once it is decoded, unless the canvas has been given another by then. */
function drawPicture(canvas, picture, lettering = 22) {
  canvas.picture = picture;
  const image = new Image();
  image.onload = () => {
    if (canvas.picture !== picture) return;
    const scale = PICTURE_PX / Math.max(...picture.size);
    [canvas.width, canvas.height] = picture.size.map((side) => Math.round(side * scale));
    const context = canvas.getContext("2d");
    context.drawImage(image, 0, 0, canvas.width, canvas.height);
    context.lineCap = context.lineJoin = "round";
    context.font = `600 ${lettering}px system-ui, sans-serif`;
    const stroke = (points, ink, width) => {
      Object.assign(context, { strokeStyle: ink, lineWidth: width });
      context.beginPath();
      for (const point of points) context.lineTo(...point);
      context.stroke();
    };
    const label = (text, x, y) => {
      Object.assign(context, { strokeStyle: INKS.edge, fillStyle: INKS.middle, lineWidth: 4 });
      context.strokeText(text, x, y);
      context.fillText(text, x, y);
    };
    const pairs = (flat, place) => Array.from({ length: flat.length / 2 }, (_, k) => flat.slice(2 * k, 2 * k + 2).map(place));
    for (const outline of picture.outlines) {
      const corners = pairs(outline, (value) => (value + 0.5) * scale);
      stroke([...corners, corners[0]], INKS.outline, 1.6);
    }
    for (const person of picture.people) {
      const points = pairs(person.points, (value) => ((value ?? NaN) * scale) / 2);
      const lines = playback.bones.filter(([from, to]) => Number.isFinite(points[from][0] + points[to][0]));
      const width = (to) => (to < playback.joints.length ? 3 : 1.8);
      for (const [from, to] of lines) stroke([points[from], points[to]], INKS.edge, width(to) + 1.6);
      for (const [from, to] of lines) stroke([points[from], points[to]], INKS[sideOf(playback.points[to])], width(to));
      const [x, y] = points[playback.points.indexOf("head")];
      if (report.people_count > 1) label(person.id, x + 16, y - 16);
    }
    label(picture.camera, 10, canvas.height - 12);
    canvas.dataset.drawn = "true";
  };
  image.src = `data:image/jpeg;base64,${picture.jpeg}`;
}

function pictureCanvas(parent, camera) {
  return Object.assign(add(parent, "canvas"), { role: "img", ariaLabel: camera });
}

class Footage {
  constructor() {
    this.film = report.footage.film;
    const names = new Set(this.film.flatMap((shot) => shot.pictures.map((picture) => picture.camera)));
    this.canvases = new Map([...names].map((name) => [name, pictureCanvas(byId("footage"), name)]));
    byId("footage-card").hidden = !this.film.length;
    for (const [ink, text] of [["left", "left"], ["right", "right"], ["outline", "silhouette"]]) {
      byId("footage-legend").appendChild(swatch(ink, text)).firstChild.style.borderTop = `3px solid ${INKS[ink]}`;
    }
    const step = (this.film.at(-1)?.time_s - this.film[0]?.time_s) / (this.film.length - 1);
    byId("footage-hint").textContent = `The skeleton should lie on the person in every camera. One picture every ${number(step, 1, " s")}.`;
  }

  /** Show the pictures that were taken nearest to this time. */
  show(time) {
    const nearer = (best, shot) => (Math.abs(shot.time_s - time) < Math.abs(best.time_s - time) ? shot : best);
    const shot = this.film.reduce(nearer, this.film[0]);
    if (shot === this.shot) return;
    this.shot = shot;
    byId("footage-time").textContent = `at ${number(shot.time_s, 2, " s")}`;
    for (const [name, canvas] of this.canvases) {
      canvas.picture = shot.pictures.find((picture) => picture.camera === name);
      if (canvas.picture) drawPicture(canvas, canvas.picture);
      else canvas.getContext("2d").clearRect(0, 0, canvas.width, canvas.height);
    }
  }
}

function showStills(seek) {
  byId("stills-card").hidden = !report.footage.stills.length;
  for (const still of report.footage.stills) {
    const figure = add(byId("stills"), "figure");
    const weakest = still.confidence === null ? "" : `: ${spoken(still.joint)} has confidence ${number(still.confidence, 2)}`;
    add(figure, "figcaption", `${number(still.time_s, 2, " s")}, person ${still.person}${weakest}`);
    const row = add(figure, "div", "", "pictures");
    for (const picture of still.pictures) drawPicture(pictureCanvas(row, picture.camera), picture, 44);
    figure.addEventListener("click", () => seek(still.time_s));
  }
}
