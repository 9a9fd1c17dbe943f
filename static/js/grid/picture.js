// Paints a network. Width and shape say all that colour says.
import { colour } from "../chart.js";
import { toneOf } from "./network.js";

// From the least pressing, which is painted first.
const WIDTHS = { plain: 1.5, good: 1.5, info: 3, warn: 5, bad: 7 };
const ROOMY = 26; // pixels between buses, from which marks have their full size
const REACH = 14; // of a tap
const LABEL = { height: 17, most: 150 };

const midway = ([x1, y1], [x2, y2]) => [(x1 + x2) / 2, (y1 + y2) / 2];

export class Picture {
  constructor(canvas, network, camera) {
    Object.assign(this, { canvas, network, camera, pen: canvas.getContext("2d") });
    this.mixColours();
  }

  mixColours() {
    const names = ["good", "info", "warn", "bad", "ink", "card", "accent"];
    this.colours = { ...Object.fromEntries(names.map((name) => [name, colour(name)])), plain: colour("edge") };
    this.font = `600 11px ${getComputedStyle(this.canvas).fontFamily}`;
  }

  /** In a schematic a spur leaves its bus by a bar, and the branch is the level part after it. */
  course(ends) {
    const { layout, isMap } = this.camera;
    const [near, far] = layout.parent[ends[0]] === ends[1] ? ends.toReversed() : ends;
    const [from, to] = [this.camera.place(near), this.camera.place(far)];
    if (isMap) return { from, to, middle: midway(from, to) };
    if (layout.parent[far] === near) {
      const corner = [from[0], to[1]];
      return { bar: from, from: corner, to, middle: midway(corner, to) };
    }
    // What closes a mesh is bowed, or it would lie along a feeder.
    const [[x, y], length] = [midway(from, to), Math.hypot(to[0] - from[0], to[1] - from[1]) || 1];
    const bow = Math.min(0.3, 70 / length);
    const control = [x + bow * (to[1] - from[1]), y - bow * (to[0] - from[0])];
    return { from, to, control, middle: midway([x, y], control) };
  }

  centreOf(element) {
    return element.kind === "bus" ? this.camera.place(element.position) : this.course(element.ends).middle;
  }

  elementAt([x, y]) {
    let [nearest, least] = [null, REACH];
    for (const element of this.network.elements) {
      const [centreX, centreY] = this.centreOf(element);
      const distance = Math.hypot(centreX - x, centreY - y);
      if (distance <= least) [nearest, least] = [element, distance];
    }
    return nearest;
  }

  paint(moment, chosen) {
    const [width, height] = this.camera.size;
    [this.canvas.width, this.canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.size = Math.min(Math.max(this.camera.spacing / ROOMY, 0.4), 1);
    const marks = this.network.elements
      .map((element) => {
        const stress = element.is_open ? NaN : this.network.stress(element, moment);
        return { element, stress: stress || 0, tone: toneOf(stress), at: this.centreOf(element) };
      })
      .sort((one, other) => one.stress - other.stress);
    const seen = marks.filter(({ at: [x, y] }) => x > -REACH && y > -REACH && x < width + REACH && y < height + REACH);
    this.paintBranches(marks.filter(({ element }) => element.kind !== "bus"));
    for (const mark of seen) {
      if (mark.element.kind === "bus") this.paintBus(mark, moment);
      if (mark.element.kind === "transformer") this.paintTransformer(mark);
    }
    if (chosen) this.trace("accent", 2.5, () => this.circle(this.centreOf(chosen), 14));
    this.paintLabels(seen.toReversed(), moment, chosen);
  }

  trace(tone, width, outline, fill = null) {
    const { pen } = this;
    pen.beginPath();
    outline();
    if (fill) {
      pen.fillStyle = this.colours[fill];
      pen.fill();
    }
    [pen.strokeStyle, pen.lineWidth] = [this.colours[tone], width];
    pen.stroke();
  }

  circle([x, y], radius) {
    this.pen.moveTo(x + radius, y);
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
  }

  wire({ from, to, control }) {
    this.pen.moveTo(...from);
    this.pen.quadraticCurveTo(...(control ?? from), ...to);
  }

  paintBranches(marks) {
    const wires = marks.map((mark) => ({ ...mark, ...this.course(mark.element.ends) }));
    const couplers = this.network.couplers.map((ends) => this.course(ends));
    const bars = [...wires, ...couplers].filter(({ bar }) => bar).map(({ bar, from }) => ({ from: bar, to: from }));
    const together = (tone, width, courses) =>
      this.trace(tone, width * this.size, () => courses.forEach((course) => this.wire(course)));
    together("plain", 2, [...bars, ...couplers]);
    this.pen.setLineDash([4, 4]);
    together("plain", 1.2, wires.filter(({ element }) => element.is_open));
    this.pen.setLineDash([]);
    for (const [tone, width] of Object.entries(WIDTHS)) {
      together(tone, width, wires.filter((wire) => wire.tone === tone && !wire.element.is_open));
    }
  }

  paintTransformer({ tone, at: [x, y] }) {
    const radius = 6 * this.size;
    const coils = () => [-0.6, 0.6].forEach((side) => this.circle([x + side * radius, y], radius));
    this.trace(tone, 1.5, coils, "card");
  }

  paintBus({ element: bus, tone, at }, moment) {
    const { pen, size } = this;
    const [x, y] = at;
    const isPressing = tone === "warn" || tone === "bad";
    if (this.network.sources.includes(bus.position)) return this.trace("ink", 1, () => pen.rect(x - 6, y - 6, 12, 12), "ink");
    if (!isPressing && this.camera.spacing < 5) return;
    if (bus.sites && size > 0.4) this.trace("ink", 1, () => this.circle(at, 8 * size), "card");
    if (!isPressing) return this.trace("card", size, () => this.circle(at, 4.5 * size), tone);
    const tip = (this.network.isLow(bus, moment) ? 7 : -7) * size;
    const triangle = () => {
      pen.moveTo(x, y + tip);
      for (const side of [-1, 1]) pen.lineTo(x + side * 0.9 * tip, y - 0.6 * tip);
      pen.closePath();
    };
    this.trace(tone, 1.8 * size, triangle, tone === "bad" ? tone : "card");
  }

  /** The most pressing first; a label that would cover another is left out. */
  paintLabels(marks, moment, chosen) {
    const { pen } = this;
    const taken = [];
    const isRoomy = this.camera.spacing >= 0.7 * ROOMY;
    const rank = ({ element }) => (element === chosen ? 0 : element.point ? 1 : 2);
    [pen.font, pen.textAlign, pen.textBaseline, pen.lineJoin] = [this.font, "center", "middle", "round"];
    for (const mark of marks.sort((one, other) => rank(one) - rank(other))) {
      const { element, tone, at } = mark;
      const isBus = element.kind === "bus";
      const showsReading = element === chosen || tone === "bad" || (tone === "warn" && isRoomy && !isBus);
      const name = element.point ?? (isBus && isRoomy && String(element.index));
      const text = [name, showsReading && this.network.reading(element, moment)].filter(Boolean).join(" · ");
      if (!text) continue;
      const width = pen.measureText(text).width + 6;
      const x = Math.min(Math.max(at[0], width / 2), this.camera.size[0] - width / 2);
      const y = at[1] + (isBus ? 1 : -1) * (element === chosen ? 24 : 17);
      if (taken.some((box) => Math.abs(box.x - x) < (box.width + width) / 2 && Math.abs(box.y - y) < LABEL.height)) continue;
      [pen.strokeStyle, pen.lineWidth, pen.fillStyle] = [this.colours.card, 4, this.colours[tone === "bad" ? tone : "ink"]];
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
      if (taken.push({ x, y, width }) >= LABEL.most) break;
    }
  }
}
