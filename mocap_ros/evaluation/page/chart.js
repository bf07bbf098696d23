// Lines over time, with a cursor at the current frame and its values in the legend.

const MARGIN = { left: 44, right: 10, top: 8, bottom: 20 };

/** Round values, about `count` of them, from `low` to `high`. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(14)));
}

function swatch(style, text, dashed = false) {
  const item = document.createElement("span");
  const line = item.appendChild(document.createElement("i"));
  line.style.borderTop = `${dashed ? "2px dashed" : "3px solid"} var(--${style})`;
  item.append(text);
  return item;
}

class Chart {
  constructor(id, seek) {
    this.canvas = document.getElementById(id);
    this.legend = document.getElementById(`${id}-legend`);
    this.start = times[0];
    this.duration = times.at(-1) - times[0] || 1;
    const point = (event) => {
      if (event.buttons) seek(frameAt(this.start + ((event.offsetX - MARGIN.left) / this.width) * this.duration));
    };
    this.canvas.addEventListener("pointerdown", point);
    this.canvas.addEventListener("pointermove", point);
  }

  /** `lines` are {name, style, values, dashed}; `range` is always in view; a step above `jump` is a wrap. */
  show(lines, { unit = "", digits = 0, range = [], shaded = [], jump = Infinity, empty = "No data" }) {
    Object.assign(this, { lines, unit, digits });
    const context = freshContext(this.canvas);
    this.width = this.canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.height = this.canvas.clientHeight - MARGIN.top - MARGIN.bottom;
    const known = lines.flatMap((line) => line.values.filter(Number.isFinite));
    const all = known.concat(range, known.length ? [] : [0, 1]);
    const least = all.reduce((a, b) => Math.min(a, b));
    const most = all.reduce((a, b) => Math.max(a, b));
    const pad = Math.max((most - least) * 0.06, 10 ** -digits);
    this.low = range.includes(least) ? least : least - pad;
    this.high = most + pad;

    context.fillStyle = colour("shade");
    for (const [from, to] of shaded) context.fillRect(this.x(from), MARGIN.top, this.x(to) - this.x(from), this.height);
    this.drawAxes(context);
    if (!known.length) context.fillText(empty, MARGIN.left + this.width / 2, MARGIN.top + this.height / 2);
    for (const line of lines) {
      context.strokeStyle = colour(line.style);
      context.lineWidth = line.dashed ? 1.2 : 1.6;
      context.setLineDash(line.dashed ? [4, 4] : []);
      context.beginPath();
      line.values.forEach((value, frame) => {
        if (!Number.isFinite(value)) return;
        const [x, y] = [this.x(times[frame]), this.y(value)];
        if (!(Math.abs(value - line.values[frame - 1]) < jump)) context.moveTo(x - 0.1, y);
        context.lineTo(x, y);
      });
      context.stroke();
    }
    this.picture = copyOf(this.canvas);
  }

  x(time) {
    return MARGIN.left + ((time - this.start) / this.duration) * this.width;
  }

  y(value) {
    return MARGIN.top + ((this.high - value) / (this.high - this.low)) * this.height;
  }

  drawAxes(context) {
    context.textBaseline = "middle";
    context.textAlign = "right";
    for (const value of ticks(this.low, this.high, 5)) {
      context.fillStyle = colour("line");
      context.fillRect(MARGIN.left, Math.round(this.y(value)), this.width, 1);
      context.fillStyle = colour("soft");
      context.fillText(value, MARGIN.left - 6, this.y(value));
    }
    context.textAlign = "center";
    for (const time of ticks(this.start, this.start + this.duration, Math.max(2, this.width / 60))) {
      context.fillText(`${time} s`, this.x(time), MARGIN.top + this.height + 12);
    }
  }

  mark(frame) {
    const context = freshContext(this.canvas, this.picture);
    context.fillStyle = colour("soft");
    context.fillRect(this.x(times[frame]) - 0.5, MARGIN.top, 1, this.height);
    this.legend.replaceChildren(...this.lines.filter((line) => line.name).map((line) => {
      const value = line.values[frame];
      const reading = Number.isFinite(value) ? value.toFixed(this.digits) + this.unit : "–";
      return swatch(line.style, line.keyOnly ? line.name : `${line.name} ${reading}`, line.dashed);
    }));
  }
}
