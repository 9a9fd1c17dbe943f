// What gridtender/console/grid/drawing.py sends, as elements that know their own state.

const UNKNOWN = -1;
// From what share of its limit an element has each tone.
const TONES = [[0.8, "warn"], [0.5, "info"], [-Infinity, "good"]];

function unpack(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return new Int16Array(bytes.buffer);
}

function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns.index.map((_, position) => ({
    position,
    ...Object.fromEntries(names.map((name) => [name, columns[name][position]])),
  }));
}

export function toneOf(stress) {
  if (Number.isNaN(stress)) return "plain";
  return stress > 1 ? "bad" : TONES.find(([least]) => stress >= least)[1];
}

/** A moment is `{name, interval}`: a case, such as "before", and a place in `times`. */
export class Network {
  constructor(drawing, words) {
    Object.assign(this, drawing, { words });
    this.buses = rowsOf(drawing.buses).map((bus) => ({ ...bus, kind: "bus", joins: [] }));
    this.branches = rowsOf(drawing.branches);
    this.elements = [...this.branches, ...this.buses];
    for (const element of this.elements) {
      element.title = `${words[element.kind]} ${element.index}`;
      element.point = drawing.points[`${element.kind} ${element.index}`];
      if (element.name === String(element.index)) element.name = "";
    }
    for (const bus of this.buses) bus.sites = drawing.sites[bus.index] ?? 0;
    for (const branch of this.branches) {
      branch.joins = branch.ends.map((end) => this.buses[end]);
      for (const bus of branch.joins) bus.joins.push(branch);
    }
    for (const [one, other] of drawing.couplers) {
      this.buses[one].joins.push(this.buses[other]);
      this.buses[other].joins.push(this.buses[one]);
    }
    for (const state of Object.values(this.cases)) {
      state.loading = unpack(state.loading_permille);
      state.voltage = unpack(state.voltage_permyriad);
    }
  }

  /** A bus's voltage in pu, or a branch's loading in percent. */
  value(element, { name, interval }) {
    const isBus = element.kind === "bus";
    const packed = isBus
      ? this.cases[name].voltage[interval * this.buses.length + element.position]
      : this.cases[name].loading[interval * this.branches.length + element.position];
    return packed === UNKNOWN ? NaN : packed / (isBus ? 10_000 : 10);
  }

  /** 1 is at the limit. For a bus, 0 is midway between its two limits. */
  stress(element, moment) {
    const { max_loading_percent: most, min_vm_pu: low, max_vm_pu: high } = this.limits;
    const value = this.value(element, moment);
    return element.kind === "bus" ? 1 + Math.max(low - value, value - high) / ((high - low) / 2) : value / most;
  }

  isLow(bus, moment) {
    return this.value(bus, moment) < (this.limits.min_vm_pu + this.limits.max_vm_pu) / 2;
  }

  reading(element, moment) {
    const value = this.value(element, moment);
    if (element.is_open) return this.words.open;
    if (element.kind === "bus") return Number.isNaN(value) ? this.words.dead : `${value.toFixed(3)} pu`;
    return Number.isNaN(value) ? this.words.unrated : `${value.toFixed(1)} %`;
  }

  /** By the worst of the cases, so that rows stay put when the case is switched. */
  worst(interval, count) {
    const names = Object.keys(this.cases);
    return this.elements
      .map((element) => [Math.max(...names.map((name) => this.stress(element, { name, interval }))), element])
      .filter(([stress]) => !Number.isNaN(stress))
      .sort(([one], [other]) => other - one)
      .slice(0, count)
      .map(([, element]) => element);
  }

  brokenLimits(moment) {
    return this.elements.filter((element) => this.stress(element, moment) > 1).length;
  }

  /** The highest stress in each interval. */
  peaks(name) {
    return (this.cases[name].peaks ??= this.times.map((_, interval) => {
      const moment = { name, interval };
      return this.elements.reduce((peak, element) => Math.max(peak, this.stress(element, moment) || 0), 0);
    }));
  }

  /** A bare number is a bus. */
  find(text) {
    const wanted = text.trim().toLowerCase().replace(/^(\d+)$/, "bus $1");
    const namesOf = ({ kind, index, title, point, name }) =>
      [`${kind} ${index}`, title, point, name].filter(Boolean).map((each) => each.toLowerCase());
    return (
      this.elements.find((element) => namesOf(element).includes(wanted)) ??
      this.elements.find(({ point, name }) => `${point ?? ""} ${name}`.toLowerCase().includes(wanted))
    );
  }
}
