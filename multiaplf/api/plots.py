"""One entity's forecast as a chart for notebooks."""

from html import escape

import pandas as pd
from plotly import graph_objects as go

from multiaplf.settings import Settings

_BLUE = "#1f66b3"
_BAND = "rgba(31, 102, 179, 0.18)"
_GREY = "#444"
_RED = "#b3261e"


def forecast_plot(rows: pd.DataFrame, loads: pd.Series, settings: Settings, unit: str | None) -> go.Figure:
    """The loads, by UTC stamp; and one entity's mean, 90% interval and limits."""
    entity = rows["entity"].iloc[0]

    def local(stamps: pd.Series | pd.Index) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(stamps).tz_convert(settings.timezone)

    ahead = local(rows["timestamp"])
    edge = {"mode": "lines", "line_width": 0, "legendgroup": "band"}
    figure = go.Figure()
    figure.add_scatter(x=local(loads.index), y=loads.to_numpy(), name="load", mode="lines", line_color=_GREY)
    figure.add_scatter(x=ahead, y=rows["q95"], name="q95", showlegend=False, **edge)
    figure.add_scatter(x=ahead, y=rows["q05"], name="90% interval", fill="tonexty", fillcolor=_BAND, **edge)
    figure.add_scatter(x=ahead, y=rows["mean"], name="forecast", mode="lines", line_color=_BLUE)
    if "adjustment" in rows and rows["adjustment"].any():
        figure.add_scatter(x=ahead, y=rows["model_mean"], name="unadjusted", line={"color": _BLUE, "dash": "dot"})
    if limits := settings.limits.get(entity):
        in_force = [limits.on(day) for day in set(ahead.date)]
        for limit in {limit for own in in_force for limit in (own.upper, own.lower) if limit is not None}:
            figure.add_hline(limit, line={"color": _RED, "dash": "dash"}, annotation_text="limit")
    # Plotly reads titles as HTML.
    titles = {"title": escape(entity), "xaxis_title": settings.timezone, "yaxis_title": escape(unit or "load")}
    return figure.update_layout(template="simple_white", hovermode="x unified", **titles)
