// Which part of a layout the canvas shows, and the pointer and keys that move it.

const MARGIN = 36;
// The most pixels between the columns and the rows of a schematic.
const WIDEST = [220, 64];
const MAP_ZOOM = 2000;
const KEY_STEP = 60;
const DRAG_PIXELS = 4;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5, 0: 0 };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Camera {
  pointers = new Map();

  constructor(canvas, { onMove, onTap }) {
    Object.assign(this, { canvas, onMove, onTap });
    for (const type of ["pointerdown", "pointermove", "pointerup", "pointercancel", "wheel", "keydown"]) {
      canvas.addEventListener(type, (event) => this[type](event), { passive: false });
    }
  }

  frame(layout, isMap) {
    this.extent = [layout.x, layout.y].map((values) => values.reduce((a, b) => Math.max(a, b)));
    Object.assign(this, { layout, isMap });
    this.zoomBy(0);
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  /** A map keeps its proportions; a schematic is stretched to fill the canvas. */
  settle() {
    const fitting = this.size.map((pixels, axis) => Math.max(pixels - 2 * MARGIN, 1) / this.extent[axis]);
    const closest = this.isMap ? MAP_ZOOM : Math.max(1, ...fitting.map((fit, axis) => WIDEST[axis] / fit));
    this.zoom = clamp(this.zoom, 1, closest);
    this.scale = fitting.map((fit, axis) =>
      this.isMap ? Math.min(...fitting) * this.zoom : Math.min(fit * this.zoom, WIDEST[axis]),
    );
    this.centre = this.centre.map((at, axis) => clamp(at, 0, this.extent[axis]));
    this.origin = this.size.map((pixels, axis) => pixels / 2 - this.centre[axis] * this.scale[axis]);
    this.onMove();
  }

  /** In pixels. */
  place(position) {
    const { layout, origin, scale } = this;
    return [origin[0] + layout.x[position] * scale[0], origin[1] + layout.y[position] * scale[1]];
  }

  /** About how many pixels lie between neighbouring buses. */
  get spacing() {
    if (!this.isMap) return Math.min(...this.scale);
    return (this.scale[0] * Math.max(...this.extent)) / Math.sqrt(this.layout.x.length) / 3;
  }

  /** A factor of 0 shows everything. */
  zoomBy(factor, about = this.size.map((pixels) => pixels / 2)) {
    if (!factor) {
      [this.zoom, this.centre] = [1, this.extent.map((length) => length / 2)];
      return this.settle();
    }
    const held = about.map((pixel, axis) => (pixel - this.origin[axis]) / this.scale[axis]);
    this.zoom *= factor;
    this.settle();
    this.panBy(about.map((pixel, axis) => pixel - this.origin[axis] - held[axis] * this.scale[axis]));
  }

  panBy(pixels) {
    this.centre = this.centre.map((at, axis) => at - pixels[axis] / this.scale[axis]);
    this.settle();
  }

  /** Comes close enough to tell the bus from its neighbours. */
  reveal(position, leastSpacing) {
    if (this.spacing < leastSpacing) this.zoomBy(leastSpacing / this.spacing);
    if (this.zoom > 1) this.panBy(this.place(position).map((pixel, axis) => this.size[axis] / 2 - pixel));
  }

  pointerdown(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    this.dragged = this.pointers.size > 1 ? Infinity : 0;
  }

  pointermove({ pointerId, offsetX: x, offsetY: y }) {
    const from = this.pointers.get(pointerId);
    if (!from) return;
    this.pointers.set(pointerId, [x, y]);
    const other = [...this.pointers].find(([id]) => id !== pointerId)?.[1];
    const apart = (at) => Math.hypot(at[0] - other[0], at[1] - other[1]) || 1;
    this.dragged += Math.hypot(x - from[0], y - from[1]);
    if (other) this.zoomBy(apart([x, y]) / apart(from), other);
    else this.panBy([x - from[0], y - from[1]]);
  }

  pointerup(event) {
    this.pointercancel(event);
    if (this.dragged < DRAG_PIXELS) this.onTap([event.offsetX, event.offsetY]);
  }

  pointercancel(event) {
    this.pointers.delete(event.pointerId);
  }

  wheel(event) {
    // Until the diagram is chosen, the wheel scrolls the page.
    if (!event.ctrlKey && document.activeElement !== this.canvas) return;
    event.preventDefault();
    this.zoomBy(2 ** clamp(-event.deltaY / 250, -1, 1), [event.offsetX, event.offsetY]);
  }

  keydown(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.panBy(ARROWS[event.key].map((sign) => sign * KEY_STEP));
    else if (event.key in ZOOM_KEYS) this.zoomBy(ZOOM_KEYS[event.key]);
    else return;
    event.preventDefault();
  }
}
