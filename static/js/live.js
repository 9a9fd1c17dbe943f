// Elements that listen to a WebSocket. They reconnect by themselves, and are marked stale meanwhile.
import "./chart.js";

const LONGEST_WAIT_MS = 10_000;

class LiveElement extends HTMLElement {
  waitMs = 500;

  connectedCallback() {
    if (!this.socket) this.open();
  }

  disconnectedCallback() {
    // A refresh takes the element out of the page and puts it straight back.
    setTimeout(() => this.isConnected || this.socket.close());
  }

  open() {
    const url = new URL(this.getAttribute("url"), location.href.replace(/^http/, "ws"));
    this.socket = new WebSocket(url);
    this.socket.onmessage = (event) => {
      const wasStale = "stale" in this.dataset;
      delete this.dataset.stale;
      this.waitMs = 500;
      this.show(JSON.parse(event.data), wasStale);
    };
    this.socket.onclose = () => {
      this.dataset.stale = "";
      setTimeout(() => this.isConnected && this.open(), this.waitMs);
      this.waitMs = Math.min(2 * this.waitMs, LONGEST_WAIT_MS);
    };
  }

  refreshPage() {
    document.body.dispatchEvent(new Event("moved"));
  }
}

class LiveRefresh extends LiveElement {
  show(message, wasStale) {
    if (message.moved || wasStale) this.refreshPage();
  }
}

class LiveEvent extends LiveElement {
  takenAt = 0;

  show(snapshot, wasStale) {
    // Two workers can finish out of order.
    if (snapshot.taken_at < this.takenAt && !wasStale) return;
    this.takenAt = snapshot.taken_at;
    for (const [part, html] of Object.entries(snapshot.parts)) {
      this.querySelector(`[data-part=${part}]`).innerHTML = html;
    }
    for (const [name, chart] of Object.entries(snapshot.charts)) {
      this.querySelector(`time-chart[name=${name}]`).show(chart);
    }
    if (this.hasAttribute("stage") && this.getAttribute("stage") !== snapshot.stage) {
      this.setAttribute("stage", snapshot.stage);
      this.refreshPage();
    }
  }
}

customElements.define("live-refresh", LiveRefresh);
customElements.define("live-event", LiveEvent);
