// <time-chart> draws what gridtender/console/charts.py describes: either the JSON script that its
// `source` attribute names, or whatever is handed to show().

const DAY_MS = 24 * 60 * 60 * 1000;

/** The theme's colours depend on the colour scheme, so the browser must work them out. */
export function colour(name, opacity = 1) {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  const rgb = getComputedStyle(probe).color;
  probe.remove();
  return rgb.replace("rgb(", "rgba(").replace(")", `, ${opacity})`);
}

/** Plotly reads markup in labels. */
export function asText(label) {
  return label.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function trace(series, chart) {
  // Each value holds over its whole interval, so it is drawn at both edges.
  const x = series.values.flatMap((_, index) => [chart.times[index], chart.times[index + 1]]);
  const y = series.values.flatMap((value) => [value, value]);
  const isArea = series.style === "area";
  return {
    x,
    y,
    name: asText(series.name),
    mode: "lines",
    line: { color: colour(series.tone), width: 2, dash: isArea ? "solid" : series.style },
    fill: isArea ? "tozeroy" : "none",
    fillcolor: colour(series.tone, 0.14),
    hovertemplate: `%{y:,.1f} ${asText(chart.unit)}`,
  };
}

/** One closed shape for each unbroken run, since Plotly would fill across a gap. */
function band(series, chart) {
  const outline = [];
  let run = [];
  for (const [index, high] of [...series.values, null].entries()) {
    if (high !== null) {
      run.push([chart.times[index], index], [chart.times[index + 1], index]);
    } else if (run.length) {
      const upper = run.map(([time, at]) => [time, series.values[at]]);
      const lower = run.map(([time, at]) => [time, series.lows[at]]).reverse();
      outline.push(...upper, ...lower, [null, null]);
      run = [];
    }
  }
  return {
    x: outline.map(([time]) => time),
    y: outline.map(([, value]) => value),
    name: asText(series.name),
    mode: "none",
    fill: "toself",
    fillcolor: colour(series.tone, 0.2),
    hoverinfo: "skip",
  };
}

/** One bar at the start of each interval. */
function bars(series, chart) {
  return {
    type: "bar",
    x: chart.times.slice(0, -1),
    y: series.values,
    name: asText(series.name),
    marker: { color: colour(series.tone) },
    hovertemplate: `%{y:,.2f} ${asText(chart.unit)}`,
  };
}

function layout(chart) {
  const isWithinDay = new Date(`${chart.times.at(-1)}Z`) - new Date(`${chart.times[0]}Z`) <= DAY_MS;
  const hasBars = chart.series.some(({ style }) => style === "bars");
  // A finger on a chart is there to scroll the page.
  const isTouch = matchMedia("(pointer: coarse)").matches;
  const axis = { gridcolor: colour("line"), zerolinecolor: colour("line"), automargin: true };
  return {
    margin: { t: 4, r: 16, b: 0, l: 0 },
    font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card") },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    uirevision: chart.times[0],
    dragmode: isTouch ? false : "zoom",
    xaxis: {
      ...axis,
      type: "date",
      tickangle: 0,
      nticks: 7,
      tickformat: chart.format ?? (isWithinDay ? "%H:%M" : undefined),
      hoverformat: chart.format ?? "%Y-%m-%d %H:%M",
      range: hasBars ? undefined : [chart.times[0], chart.times.at(-1)],
      tickvals: hasBars && chart.times.length < 9 ? chart.times : undefined,
      title: { text: asText(chart.zone), standoff: 4, font: { size: 11 } },
    },
    yaxis: { ...axis, ticksuffix: ` ${asText(chart.unit)} `, fixedrange: true },
  };
}

/** For a screen reader: the range of each series. */
function inWords(chart) {
  const ranges = chart.series.map(({ name, values }) => {
    const known = values.filter((value) => value !== null).sort((a, b) => a - b);
    const ends = new Set([known[0], known.at(-1)].map((value) => value?.toFixed(1) ?? "–"));
    return `${name}: ${[...ends].join(" … ")} ${chart.unit}`;
  });
  return ranges.join("; ");
}

class TimeChart extends HTMLElement {
  connectedCallback() {
    this.load();
    document.addEventListener("themechange", this);
  }

  load() {
    const text = document.getElementById(this.getAttribute("source"))?.textContent;
    if (text && text !== this.loaded) this.show(JSON.parse((this.loaded = text)));
  }

  disconnectedCallback() {
    document.removeEventListener("themechange", this);
  }

  handleEvent() {
    if (this.chart) this.show(this.chart);
  }

  show(chart) {
    this.chart = chart;
    if (!this.plot) {
      this.plot = document.createElement("div");
      this.plot.style.height = "100%";
      this.replaceChildren(this.plot);
    }
    this.role = "img";
    this.ariaLabel = inWords(chart);
    const traces = chart.series.map((series) => ({ band, bars }[series.style] ?? trace)(series, chart));
    Plotly.react(this.plot, traces, layout(chart), { displayModeBar: false, showTips: false, responsive: true });
  }
}

customElements.define("time-chart", TimeChart);
