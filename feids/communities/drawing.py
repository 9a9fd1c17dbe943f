"""A simulated run as one HTML file, which needs nothing else to open."""

from plotly.graph_objects import Scatter
from plotly.subplots import make_subplots

from site_agent.community.scenario import Record, Scenario

INK, BLUE, PALE_BLUE, RED, GREY = "#1c2430", "#1f63c6", "rgba(31,99,198,0.2)", "#c0392b", "#8a94a3"


def draw(scenario: Scenario, record: Record) -> str:
    titles = ("Total demand, and the nodes' estimates of it", "Load against the cap")
    figure = make_subplots(rows=2, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.1)
    edge = {"mode": "lines", "line_width": 0, "legendgroup": "band", "name": "80% of estimates"}
    estimates = [
        Scatter(y=record.estimate_p10_kw, showlegend=False, **edge),
        Scatter(y=record.estimate_p90_kw, fill="tonexty", fillcolor=PALE_BLUE, **edge),
        _line("Median estimate", record.estimate_p50_kw, BLUE),
        _line("True demand", record.demand_kw, INK, "dot"),
    ]
    loads = [
        _line("Load", record.load_kw, INK),
        _line("Cap", record.cap_kw, RED, "dash"),
        _line("Lowest load within comfort", record.lowest_kw, GREY, "dot"),
    ]
    figure.add_traces(estimates, rows=1, cols=1).add_traces(loads, rows=2, cols=1)
    figure.update_yaxes(title="kW").update_xaxes(title="Cycle", row=2)
    figure.update_layout(
        template="plotly_white",
        title=f"{scenario.nodes:,} simulated homes, degree {scenario.degree}, "
        f"{scenario.loss:.0%} of messages lost, {scenario.fail_percent:g}% of homes fail half-way",
    )
    return str(figure.to_html(include_plotlyjs=True, config={"displaylogo": False}))


def _line(name: str, values: list[float], colour: str, dash: str = "solid") -> Scatter:
    return Scatter(
        y=values, name=name, mode="lines", line={"color": colour, "dash": dash, "shape": "hv"}
    )
