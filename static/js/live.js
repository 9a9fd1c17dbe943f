// Elements that listen to a WebSocket. They reconnect by themselves, and are marked stale meanwhile.
import { fetchQuietly, parse, patchChildren, patchRefreshed } from "./patch.js";

const FIRST_WAIT_MS = 500;
const LONGEST_WAIT_MS = 8_000;
// Three of the server's pulses. A connection can die without ever closing.
const SILENCE_MS = 16_000;
const BETWEEN_REFRESHES_MS = 1_000;
const REFRESH_ANYWAY_MS = 60_000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class LiveElement extends HTMLElement {
  waitMs = FIRST_WAIT_MS;

  connectedCallback() {
    this.open();
    addEventListener("offline", this);
  }

  disconnectedCallback() {
    this.hangUp();
    removeEventListener("offline", this);
  }

  handleEvent() {
    this.reconnect();
  }

  open() {
    const url = new URL(this.getAttribute("url"), location.href.replace(/^http/, "ws"));
    this.socket = new WebSocket(url);
    this.socket.onclose = () => this.reconnect();
    this.socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      this.waitMs = FIRST_WAIT_MS;
      this.after(SILENCE_MS, () => this.reconnect());
      if (!("pulse" in message)) this.show(message);
      else if (message.is_behind) this.markStale(true);
    };
    this.after(SILENCE_MS, () => this.reconnect());
  }

  reconnect() {
    this.hangUp();
    this.markStale(true);
    // At random, or all viewers would come back at once.
    this.after(this.waitMs * (0.5 + Math.random()), () => this.open());
    this.waitMs = Math.min(2 * this.waitMs, LONGEST_WAIT_MS);
  }

  hangUp() {
    const { socket } = this;
    clearTimeout(this.timer);
    socket.onmessage = socket.onclose = null;
    socket.onopen = () => socket.close();
    if (socket.readyState === WebSocket.OPEN) socket.close();
  }

  after(ms, action) {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, ms);
  }

  markStale(isStale) {
    this.toggleAttribute("data-stale", isStale);
  }
}

/** Fetches the page anew at any news, and soon again while something in it is data-awaited. */
class LiveRefresh extends LiveElement {
  disconnectedCallback() {
    super.disconnectedCallback();
    clearTimeout(this.nextRefresh);
  }

  reconnect() {
    super.reconnect();
    // A socket does not say why it was refused. After signing out, the page does.
    if (this.waitMs === LONGEST_WAIT_MS) this.show();
  }

  async show() {
    this.isWanted = true;
    if (this.isBusy) return;
    this.isBusy = true;
    let isFresh = true;
    while (this.isWanted) {
      this.isWanted = false;
      isFresh = await this.refresh().catch(() => false);
      this.markStale(!isFresh || this.socket.readyState !== WebSocket.OPEN);
      await sleep(Number(this.getAttribute("pause") ?? BETWEEN_REFRESHES_MS));
    }
    this.isBusy = false;
    const isUnfinished = !isFresh || document.querySelector("[data-awaited]");
    clearTimeout(this.nextRefresh);
    this.nextRefresh = setTimeout(() => this.show(), isUnfinished ? 1_000 : REFRESH_ANYWAY_MS);
  }

  async refresh() {
    const answer = await fetchQuietly(location.href);
    if (answer.redirected || [403, 404].includes(answer.status)) location.reload();
    if (answer.redirected || !answer.ok) return false;
    patchRefreshed(await answer.text());
    document.querySelectorAll("time-chart[source]").forEach((chart) => chart.load?.());
    return true;
  }
}

/** Shows the snapshots of gridtender/console/operations/snapshots.py, or those parts that it has. */
class LiveEvent extends LiveElement {
  takenAt = 0;

  show(snapshot) {
    // Two workers can finish out of order.
    if (snapshot.taken_at < this.takenAt && !this.hasAttribute("data-stale")) return;
    this.takenAt = snapshot.taken_at;
    this.markStale(false);
    this.removeAttribute("aria-busy");
    for (const part of this.querySelectorAll("[data-part]")) {
      patchChildren(part, parse(snapshot.parts[part.dataset.part]));
    }
    for (const element of this.querySelectorAll("time-chart")) {
      const choices = element.getAttribute("name").split(" ");
      const chart = choices.map((name) => snapshot.charts[name]).find(Boolean);
      element.closest("section").hidden = !chart;
      if (chart) customElements.whenDefined("time-chart").then(() => element.show(chart));
    }
  }
}

customElements.define("live-refresh", LiveRefresh);
customElements.define("live-event", LiveEvent);
