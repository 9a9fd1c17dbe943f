// The frame around every page: the clock, the badges, the choice of theme, and the key for search.
import "./confirm.js";
import { fetchQuietly, patchRefreshed } from "./patch.js";

const YEAR_SECONDS = 365 * 24 * 60 * 60;
const BADGES_EVERY_MS = 20_000;

/** Shows the server's time, which in the demo runs fast. */
class WallClock extends HTMLElement {
  connectedCallback() {
    const { now, speed, zone } = this.dataset;
    const style = { timeZone: zone, hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
    const format = new Intl.DateTimeFormat("en-GB", style);
    const loadedAt = Date.now();
    setInterval(() => {
      const shown = format.format(Date.parse(now) + speed * (Date.now() - loadedAt));
      [this.children[0].textContent, this.children[1].textContent] = shown.split(/\s/);
    }, 500);
  }
}
customElements.define("wall-clock", WallClock);

// A live page refreshes the badges together with the rest of itself.
const badgesUrl = document.getElementById("attention")?.dataset.url;
if (badgesUrl && !document.querySelector("live-refresh")) {
  setInterval(async () => {
    const answer = document.hidden ? null : await fetchQuietly(badgesUrl).catch(() => null);
    if (answer?.ok) patchRefreshed(await answer.text());
  }, BADGES_EVERY_MS);
}

// Charts cannot follow the style sheet, so they listen for this.
const announceTheme = () => document.dispatchEvent(new Event("themechange"));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", announceTheme);

// In a cookie, so that the server sends the next page in the right colours from the start.
document.querySelector(".themes")?.addEventListener("change", ({ target }) => {
  document.cookie = `theme=${target.value}; path=/; max-age=${YEAR_SECONDS}; samesite=lax`;
  document.documentElement.dataset.theme = target.value;
  announceTheme();
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector(".search input");
  const isTyping = event.target.closest("textarea, select, input:not([type=radio])");
  if (search && event.key === "/" && !isTyping && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    search.focus();
  }
});

// On a phone the current tab may lie beyond the edge.
for (const tab of document.querySelectorAll(".tabs [aria-current]")) {
  tab.parentElement.scrollLeft = tab.offsetLeft - innerWidth / 3;
}
