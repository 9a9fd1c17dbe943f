// <grid-diagram> brings templates/grid/diagram.html to life. `?find=line 4` opens on that element.
import { Camera } from "./camera.js";
import { Network, toneOf } from "./network.js";
import { Picture } from "./picture.js";

const LISTED = 10;
const CLOSE_UP_SPACING = 22;

/** Strings become text, never markup. */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

class GridDiagram extends HTMLElement {
  async connectedCallback() {
    this.words = this.part("words").dataset;
    const drawing = await fetch(this.getAttribute("source")).then((answer) => answer.json()).catch(() => null);
    this.part("waiting").hidden = true;
    if (drawing && !drawing.error) return this.start(new Network(drawing, this.words));
    if (drawing) this.part("fault").textContent = drawing.error;
    this.part("fault").hidden = false;
  }

  part(name) {
    return this.querySelector(`[data-part=${name}]`);
  }

  get moment() {
    const name = this.querySelector("[name=case]:checked")?.value ?? "forecast";
    return { name, interval: this.slider.valueAsNumber };
  }

  start(network) {
    const canvas = this.querySelector("canvas");
    this.network = network;
    this.part("ready").hidden = false;
    this.part("layouts").hidden = !network.layouts.map;
    this.slider = Object.assign(this.querySelector("[name=interval]"), { max: network.times.length - 1, value: 0 });
    this.camera = new Camera(canvas, {
      onMove: () => this.repaint(),
      onTap: (at) => this.choose(this.picture.elementAt(at) ?? this.chosen),
    });
    this.picture = new Picture(canvas, network, this.camera);
    this.arrange("schematic");
    this.listen(canvas);
    if (network.cases.before) this.goToWorstTime();
    const wanted = new URLSearchParams(location.search).get("find");
    const asked = wanted && network.find(wanted);
    if (asked) this.goTo(asked);
    else this.choose(network.worst(this.moment.interval, 1)[0] ?? network.buses[0]);
  }

  listen(canvas) {
    const { element: finder } = this.part("finder").elements;
    this.addEventListener("input", ({ target }) => {
      if (target === finder) finder.setCustomValidity("");
      else if (target.name === "layout") this.arrange(target.value);
      else this.show();
    });
    this.part("finder").addEventListener("submit", (event) => {
      event.preventDefault();
      const found = this.network.find(finder.value);
      if (found) return this.goTo(found);
      finder.setCustomValidity(this.words.notFound);
      finder.reportValidity();
    });
    for (const button of this.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => this.camera.zoomBy(Number(button.dataset.zoom)));
    }
    this.part("worst-time").addEventListener("click", () => this.goToWorstTime());
    document.addEventListener("themechange", () => {
      this.picture.mixColours();
      this.repaint();
    });
    new ResizeObserver(() => this.camera.settle()).observe(canvas);
  }

  arrange(layout) {
    this.camera.frame(this.network.layouts[layout], layout === "map");
  }

  goToWorstTime() {
    const peaks = this.network.peaks(this.moment.name);
    this.slider.value = peaks.indexOf(Math.max(...peaks));
    this.show();
  }

  goTo(element) {
    this.camera.reveal(element.ends?.[1] ?? element.position, CLOSE_UP_SPACING);
    this.choose(element);
  }

  choose(element) {
    this.chosen = element;
    this.showChosen();
    this.repaint();
    if (!this.part("worst").children.length) this.show();
  }

  repaint() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.picture.paint(this.moment, this.chosen));
  }

  show() {
    const { network, moment, words } = this;
    const broken = network.brokenLimits(moment);
    this.part("time").textContent = this.slider.ariaValueText = network.times[moment.interval];
    this.part("rebound").hidden = moment.interval < (network.rebound_from ?? Infinity);
    this.part("verdict").className = `badge ${broken ? "bad" : "good"}`;
    this.part("verdict").textContent = broken ? words.broken.replace("{count}", broken) : words.within;
    this.showStrip();
    this.part("worst").replaceChildren(
      ...network.worst(moment.interval, LISTED).map((element) => {
        const cells = this.readings(element).map(([, badge]) => make("td", { className: "number" }, badge));
        return make("tr", {}, make("td", {}, this.button(element, element.point)), ...cells);
      }),
    );
    if (this.chosen) this.showChosen();
    this.repaint();
  }

  /** Over the slider: how near the worst element is to its limit in each interval. */
  showStrip() {
    const peaks = this.network.peaks(this.moment.name);
    const top = Math.max(1.2, ...Object.keys(this.network.cases).flatMap((name) => this.network.peaks(name)));
    const bars = peaks.map((peak, interval) => {
      const bar = make("i", { className: `${toneOf(peak)} ${interval === this.moment.interval ? "shown" : ""}` });
      bar.style.height = `${(100 * peak) / top}%`;
      return bar;
    });
    this.part("strip").style.setProperty("--limit", `${100 / top}%`);
    this.part("strip").replaceChildren(...bars);
  }

  showChosen() {
    const { chosen, words } = this;
    const facts = [
      ...this.readings(chosen),
      [words.rating, chosen.rating_kva && `${Math.round(chosen.rating_kva).toLocaleString("en")} kVA`],
      [words.nominal, chosen.nominal_kv && `${chosen.nominal_kv} kV`],
      [words.point, chosen.point],
    ].filter(([, value]) => value);
    const hadFocus = this.part("chosen").contains(document.activeElement);
    const title = make("h2", { tabIndex: -1 }, chosen.title, chosen.name && make("span", { className: "muted" }, chosen.name));
    this.part("chosen").replaceChildren(
      title,
      make("dl", { className: "facts" }, ...facts.map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value)))),
      ...(chosen.kind === "bus" ? [this.sitesAt(chosen)] : []),
      make("p", { className: "actions" }, make("span", { className: "muted" }, words.joins), ...chosen.joins.map((next) => this.button(next))),
    );
    if (hadFocus) title.focus();
  }

  sitesAt(bus) {
    if (!bus.sites) return make("p", { className: "muted" }, this.words.noSites);
    const href = this.getAttribute("sites") + bus.index;
    return make("a", { className: "button primary", href }, this.words.sites.replace("{count}", bus.sites));
  }

  /** For each case, its name and a badge. */
  readings(element) {
    return Object.keys(this.network.cases).map((name) => {
      const moment = { ...this.moment, name };
      const className = `badge ${toneOf(this.network.stress(element, moment))}`;
      return [this.words[name], make("span", { className }, this.network.reading(element, moment))];
    });
  }

  button(element, note = "") {
    const onclick = () => this.goTo(element);
    return make("button", { className: "element", onclick }, element.title, note && make("small", { className: "muted" }, note));
  }
}

customElements.define("grid-diagram", GridDiagram);
