"""The charts of a backtest's report."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from controller.plant.ageing import cycles
from simulator.results.report import look
from simulator.results.report.ledgers import Ledgers, read_result_csv
from simulator.results.report.page import Chart
from simulator.wording import number, percent

_DEPTH_BINS = 5
_PRICE_GROUPS = 10


def cumulative_gain(ledgers: Ledgers) -> Chart:
    figure = look.figure("Date", f"Gain so far ({ledgers.unit})", 360, hovermode="x unified")
    for name, gains in ledgers.gains.items():
        total = np.append(0.0, gains.sum(axis=1).cumsum())
        midnights = pd.date_range(gains.index[0], periods=len(total)).strftime("%Y-%m-%d")
        figure.add_scatter(
            x=list(midnights),
            y=total.round(),
            name=name,
            mode="lines",
            line=look.strategy_line(name, ledgers.colours[name]),
        )
    look.label_line_ends(figure.update_xaxes(look.day_ticks(ledgers.days)))
    figure.update_layout(yaxis_hoverformat=",.0f", xaxis_hoverformat="Until %e %b %Y")
    return Chart("Cumulative gain", figure, f"After wear, against {ledgers.reference}.")


def sources(ledgers: Ledgers) -> Chart:
    totals = pd.DataFrame({name: gains.sum() for name, gains in ledgers.gains.items()})
    if ledgers.alone:
        totals = totals.drop("Curtailment")
    labels = [*totals.index, "Total" + ledgers.unit.removeprefix(ledgers.currency)]
    height = 100 + len(labels) * max(14 + 10 * totals.shape[1], 36 * bool(ledgers.further))
    figure = look.figure(f"Gain ({ledgers.currency})", "", height, hovermode="y unified")
    for name, gains in totals.items():
        amounts = np.append(gains, gains.sum()).round()
        figure.add_bar(x=amounts, y=labels, name=name, marker=_bar(ledgers, name), orientation="h")
    figure.update_layout(showlegend=True, bargroupgap=0.08)
    figure.update_xaxes(hoverformat=",.0f", showgrid=True, zeroline=True, showline=False)
    figure.update_yaxes(type="category", autorange="reversed")
    figure.add_hline(len(labels) - 1.5, line={"color": "#C9D0D8", "width": 1})
    valued = "Shifting is the battery's flows" + ", and curtailment the output given up," * (
        not ledgers.alone
    )
    others = "Each further market, and imbalance, has" if ledgers.further else "Imbalance is"
    note = (
        f"{valued} at the day-ahead price. {others} what it earned beyond that price. "
        f"All are measured against {ledgers.reference}."
    )
    return Chart("Where the money came from", figure, note)


def monthly_gain(ledgers: Ledgers) -> Chart:
    figure = look.figure("Month", f"Gain ({ledgers.unit})", 320, hovermode="x unified")
    for name, gains in ledgers.gains.items():
        months = gains.sum(axis=1).resample("MS").sum()
        figure.add_bar(
            x=month_labels(gains.index), y=months.round(), name=name, marker=_bar(ledgers, name)
        )
    figure.update_layout(
        yaxis_hoverformat=",.0f", xaxis_type="category", showlegend=True, bargroupgap=0.08
    )
    return Chart("Gain by month", figure, f"After wear, against {ledgers.reference}.")


def month_labels(days: pd.DatetimeIndex) -> list[str]:
    counts = pd.Series(1, days).resample("MS").sum()
    return [
        f"{month:%b %Y}"
        + (f"\n{count} of {month.days_in_month} days" * (count < month.days_in_month))
        for month, count in counts.items()
    ]


def cycle_depths(ledgers: Ledgers) -> Iterator[Chart]:
    if not (energy_mwh := ledgers.battery["energy_mwh"]):
        return
    bounds = np.linspace(0, 1, _DEPTH_BINS + 1)
    labels = [f"{100 * low:.0f}–{100 * high:.0f}" for low, high in pairwise(bounds)]
    figure = look.figure(
        "Depth of cycle (% of capacity)", "Equivalent full cycles", 300, hovermode="x unified"
    )
    for name, ledger in ledgers.by_strategy.items():
        ranges_mwh, counts = cycles([ledgers.initial_mwh, *ledger["stored_mwh"].dropna()])
        depths = np.minimum(ranges_mwh / energy_mwh, 1)
        if (full := np.histogram(depths, bounds, weights=counts * depths)[0]).any():
            figure.add_bar(x=labels, y=full.round(2), name=name, marker=_bar(ledgers, name))
    if figure.data:
        note = "Rainflow cycles, each weighted by its depth: two of 50 % make one full cycle."
        yield Chart("Cycle depths", figure.update_layout(showlegend=True, bargroupgap=0.08), note)


def calibration(ledgers: Ledgers, folder: Path) -> Iterator[Chart]:
    if not (folder / "forecasts.csv").exists():
        return
    forecasts = read_result_csv(folder / "forecasts.csv", str(ledgers.common.index.tz))
    forecasts = forecasts.reindex(ledgers.common.index)
    models = ledgers.summary.get("forecast_models", {})
    yield from _power_calibration(ledgers, forecasts, models.get("power", "the run's"))
    yield from _price_calibration(ledgers, forecasts["price_da"], models.get("price", "the run's"))


def _power_calibration(ledgers: Ledgers, forecasts: pd.DataFrame, model: str) -> Iterator[Chart]:
    quantiles = forecasts.filter(regex=r"^power_q\d\d_mw$").rename(columns=lambda c: int(c[7:9]))
    actual_mw = ledgers.common["available_mwh"] / ledgers.step_h
    # Nights would count as perfect forecasts. Choosing by the forecast keeps the test unbiased.
    lit = quantiles[50] > 0.01 * ledgers.summary["config"]["plant"]["capacity_mw"]
    if not (lit := lit & actual_mw.notna()).any():
        return
    below = quantiles[lit].ge(actual_mw[lit], axis=0).mean()
    figure = look.figure("Forecast quantile (%)", "Outcomes at or below it (%)", 320)
    _diagonal(figure, 0, 100)
    figure.add_scatter(
        x=list(below.index),
        y=(100 * below).round(1),
        name="Observed",
        mode="lines+markers",
        line={"color": look.INK},
        hovertemplate="%{y} % fell below the %{x} % quantile<extra></extra>",
    )
    counted = (
        "daylight intervals" if ledgers.output == "solar" else "intervals with output forecast"
    )
    note = (
        f"At the gate, by the {model} model. Its 80 % interval held "
        f"{percent(below[90] - below[10], 0)} of {counted}."
    )
    yield Chart(f"{ledgers.output.capitalize()} forecast calibration", figure, note, half=True)


def _price_calibration(ledgers: Ledgers, forecast: pd.Series, model: str) -> Iterator[Chart]:
    pairs = pd.DataFrame({"forecast": forecast, "actual": ledgers.common["price_da"]}).dropna()
    if pairs.empty:
        return
    groups = pairs.groupby(np.ceil(pairs["forecast"].rank(pct=True) * _PRICE_GROUPS))
    x, actual = groups["forecast"].mean().round(1), groups["actual"]
    unit = f"{ledgers.currency}/MWh"
    figure = look.figure(f"Forecast price ({unit})", f"Actual price ({unit})", 320)
    figure.add_scatter(
        x=[*x, *x[::-1]],
        y=[*actual.quantile(0.1), *actual.quantile(0.9)[::-1]],
        name="80 % of outcomes",
        mode="none",
        fill="toself",
        fillcolor=look.tint(look.INK, 0.1),
        hoverinfo="skip",
    )
    _diagonal(figure, x.min(), x.max())
    figure.add_scatter(
        x=x, y=actual.mean().round(1), name="Mean", mode="lines+markers", line={"color": look.INK}
    )
    error = number((pairs["forecast"] - pairs["actual"]).abs().mean(), 1)
    note = f"At the gate, by the {model} model. Its mean absolute error was {error} {unit}."
    yield Chart("Day-ahead price calibration", figure, note, half=True)


def _diagonal(figure: go.Figure, low: float, high: float) -> None:
    line = {"color": look.GREY, "dash": "dash", "width": 1}
    figure.add_scatter(
        x=[low, high], y=[low, high], name="Ideal", mode="lines", line=line, hoverinfo="skip"
    )


def _bar(ledgers: Ledgers, name: str) -> dict[str, object]:
    return look.strategy_bar(name, ledgers.colours[name])
