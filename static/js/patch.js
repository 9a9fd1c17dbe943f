// Bringing a part of the page up to date in place, so that focus, scrolling and selection stay.

/** These fill themselves. Give one another id to have it replaced. */
const SELF_FILLING = "live-event, live-refresh, time-chart, [data-kept]";

/** Make the children of `target` like those of `model`, which is used up. */
export function patchChildren(target, model) {
  let next = target.firstChild;
  const dropUntil = (node) => {
    while (next !== node) {
      const old = next;
      next = next.nextSibling;
      old.remove();
    }
  };
  for (const wanted of [...model.childNodes]) {
    const match = counterpart(wanted, next);
    if (match) {
      dropUntil(match);
      next = match.nextSibling;
      patch(match, wanted);
    } else {
      target.insertBefore(wanted, next);
      if (wanted instanceof Element) htmx.process(wanted);
    }
  }
  dropUntil(null);
}

/** An element with an id is only ever itself, so a button never comes to mean something else. */
function counterpart(wanted, first) {
  let node = first;
  while (node && wanted.id && node.id !== wanted.id) node = node.nextSibling;
  return node?.nodeName === wanted.nodeName && node.id === wanted.id ? node : null;
}

function patch(node, model) {
  if (!(node instanceof Element)) {
    if (node.data !== model.data) node.data = model.data;
  } else if (!node.matches(SELF_FILLING)) {
    for (const { name } of [...node.attributes]) {
      if (!model.hasAttribute(name) && name !== "open") node.removeAttribute(name);
    }
    for (const { name, value } of model.attributes) {
      if (node.getAttribute(name) !== value) node.setAttribute(name, value);
    }
    patchChildren(node, model);
  }
}

export function parse(html) {
  return new DOMParser().parseFromString(html, "text/html").body;
}

export function fetchQuietly(url) {
  return fetch(url, { headers: { "X-Refresh": "1" }, signal: AbortSignal.timeout(30_000) });
}

/** Patch each element marked data-refreshed from its namesake in `html`. */
export function patchRefreshed(html) {
  const fresh = parse(html);
  for (const target of document.querySelectorAll("[data-refreshed]")) {
    const model = fresh.querySelector(`#${target.id}`);
    if (model) patchChildren(target, model);
  }
}
