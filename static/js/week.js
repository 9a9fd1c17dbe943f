// The weekly grid is plain checkboxes. This adds its headings, dragging, and one stop for Tab.
const STEPS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

function tick(boxes, checked = !boxes.every((box) => box.checked)) {
  for (const box of boxes) box.checked = checked;
}

class WeekGrid extends HTMLElement {
  connectedCallback() {
    const table = this.querySelector("table");
    this.rows = [...table.rows].map((row) => [...row.cells].map((cell) => cell.firstElementChild));
    this.boxes = [...table.querySelectorAll("input")];
    this.querySelector(".actions").hidden = false;
    this.stopAt(this.boxes[0]);
    this.addEventListener("click", (event) => this.press(event));
    table.addEventListener("focusin", ({ target }) => this.stopAt(target));
    table.addEventListener("keydown", (event) => this.move(event));
    table.addEventListener("pointerdown", (event) => this.beginDrag(event));
    table.addEventListener("pointerover", (event) => this.drag(event));
    addEventListener("pointerup", () => (this.dragged = null));
  }

  placeOf(control) {
    const row = this.rows.findIndex((cells) => cells.includes(control));
    return [row, this.rows[row].indexOf(control)];
  }

  stopAt(current) {
    for (const control of this.rows.flat()) if (control) control.tabIndex = control === current ? 0 : -1;
  }

  press({ target }) {
    if (target.dataset.all) return tick(this.boxes, target.dataset.all === "on");
    if (!target.matches("th button")) return;
    const [row, column] = this.placeOf(target);
    tick(row ? this.rows[row].slice(1) : this.rows.slice(1).map((cells) => cells[column]));
  }

  move(event) {
    const step = STEPS[event.key];
    if (!step) return;
    event.preventDefault();
    const [row, column] = this.placeOf(event.target);
    this.rows[row + step[0]]?.[column + step[1]]?.focus();
  }

  // A finger scrolls the page instead.
  beginDrag({ target, pointerType }) {
    if (pointerType !== "mouse" || !target.matches("input")) return;
    this.dragged = { from: target, before: this.boxes.map((box) => box.checked) };
  }

  drag({ target }) {
    if (!this.dragged || !target.matches("input")) return;
    const { from, before } = this.dragged;
    this.boxes.forEach((box, index) => (box.checked = before[index]));
    // Letting go where it began is a click, which ticks by itself.
    if (target === from) return;
    const [a, b] = [from, target].map((box) => this.placeOf(box));
    const between = (items, axis) => items.slice(Math.min(a[axis], b[axis]), Math.max(a[axis], b[axis]) + 1);
    tick(between(this.rows, 0).flatMap((cells) => between(cells, 1)), !from.checked);
  }
}

customElements.define("week-grid", WeekGrid);
