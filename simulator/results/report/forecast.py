"""The report of `pvbess forecast`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from market.table import LOAD
from simulator.results.reliability import further_markets
from simulator.results.report import look, phrases
from simulator.results.report.ledgers import read_result_csv
from simulator.results.report.page import Chart, Headline, Page, Part, Table
from simulator.wording import is_battery_alone, is_solar, number, percent

_NAMES = {"power_mw": "Power", "price_da": "Price", LOAD: "Load"}
_NAIVE = {
    "power_mw": "the latest output known at the gate for the same time of day",
    "price_da": "the price a week earlier",
    LOAD: "the load a week earlier",
}
_SHOWN_DAYS, _LATER_SHOWN_DAYS, _DRAWN_DAYS = 7, 3, 92


def page(folder: Path, summary: Mapping[str, Any]) -> Page:
    config, scores = summary["config"], _shown(summary)
    outcomes = read_result_csv(folder / "outcomes.csv", config["market"]["timezone"]).tz_localize(
        None
    )
    judged = {column: figures for column, figures in scores.items() if figures["intervals"]}
    day_ahead = {column: figures for column, figures in judged.items() if column in _NAMES}
    parts: list[Part] = [score_table(summary)]
    for column, figures in scores.items():
        name, unit = _name(column, figures), _unit(column, summary)
        if column in _NAMES:
            parts.append(_course(outcomes, column, name, unit))
            if column in judged:
                parts += [_by_hour(outcomes, column, name, unit), _calibration(column, figures)]
        elif column in judged and not _is_power(column):
            course = _course(outcomes, column, name, unit, _LATER_SHOWN_DAYS)
            parts += [replace(course, half=True), _by_hour(outcomes, column, name, unit)]
    return Page(
        title="Forecasts",
        subtitle=phrases.period(summary),
        answer=_answer(day_ahead, judged, summary),
        headlines=[item for column in day_ahead for item in _headlines(column, summary)],
        cautions=[text for column in judged for text in _cautions(column, scores[column])],
        parts=parts,
        assumptions=[
            "Each forecast uses only what was published by its gate. Grid operators often publish "
            "solar and wind forecasts after the day-ahead gate: say so in market.published.",
            *(
                f"The naive day-ahead {_NAMES[name].lower()} forecast is {_NAIVE[name]}."
                for name in scores
                if name in _NAMES
            ),
        ],
        settings=("period", "plant", "market", "forecast"),
    )


def score_table(summary: Mapping[str, Any]) -> Table:
    """The scores as text, for the report and the terminal."""
    rows, scores = [], _shown(summary)
    for column, figures in sorted(scores.items(), key=lambda item: not _is_power(item[0])):
        errors = [_amount(figures, key) for key in ("mae", "bias", "pinball", "naive_mae")]
        shares = [percent(figures[key]) for key in ("skill", "coverage_80")]
        label = f"{_name(column, figures)}, {_unit(column, summary)}"
        rows.append([label, figures["model"], *errors, *shares])
    headings = ("Forecast", "Model", "MAE", "Bias", "Pinball", "Naive MAE", "Skill", "Coverage")
    by_day = "power_mw" in scores and is_solar(summary["config"])
    note = (
        "Bias is forecast minus outcome. Skill is the share of the naive MAE removed. Coverage is "
        f"how often the 80 % interval held the outcome{'; for power, in daylight' * by_day}."
    )
    kinds = further_markets(summary["config"]["market"]).values()
    if "intraday" in kinds:
        power = ", and the naive power is the day-ahead forecast" * ("power_mw" in scores)
        note += f" At an intraday gate, the naive price is the last auction's{power}."
    if "reserve" in kinds:
        note += " The naive price of reserve is the same block's on the last day that had one."
    return Table("Scores", headings, rows, note, text_columns=2)


def _shown(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A battery alone has no output to forecast."""
    alone = is_battery_alone(summary["config"])
    return {
        key: found for key, found in summary["scores"].items() if not (alone and _is_power(key))
    }


def _is_power(column: str) -> bool:
    return column.startswith("power_mw")


def _colour(column: str) -> str:
    return look.ORANGE if _is_power(column) else look.BLUE


def _name(column: str, figures: Mapping[str, Any]) -> str:
    return (
        _NAMES.get(column)
        or f"{'Power at' if _is_power(column) else 'Price of'} {figures['market']}"
    )


def _unit(column: str, summary: Mapping[str, Any]) -> str:
    if _is_power(column) or column == LOAD:
        return "MW"
    kind = further_markets(summary["config"]["market"]).get(column.removeprefix("price_"))
    return f"{summary['currency']}/{'MW/h' if kind == 'reserve' else 'MWh'}"


def _amount(figures: Mapping[str, Any], key: str) -> str:
    """With the decimals that give the MAE three figures, whatever the plant's size."""
    mae = figures["mae"] or 0
    decimals = min(max(2 - math.floor(math.log10(mae)), 0), 6) if mae > 0 else 2
    return number(figures[key], decimals, signed=key == "bias")


def _answer(
    day_ahead: Mapping[str, Any], judged: Mapping[str, Any], summary: Mapping[str, Any]
) -> str:
    if not day_ahead:
        return "The forecasts are issued, but the period has no outcomes to score them on."
    misses = (
        f"the {_NAMES[column].lower()} by {_amount(figures, 'mae')} {_unit(column, summary)}"
        for column, figures in day_ahead.items()
    )
    answer = f"On average, the day-ahead forecasts missed {' and '.join(misses)}."
    if later := [
        (figures["skill"] or 0) > 0 for key, figures in judged.items() if key not in _NAMES
    ]:
        answer += f" Of {len(later)} at other gates, {sum(later)} beat the naive one."
    return answer


def _headlines(column: str, summary: Mapping[str, Any]) -> list[Headline]:
    figures, name = summary["scores"][column], _NAMES[column]
    naive = f"of the naive MAE, {_amount(figures, 'naive_mae')} {_unit(column, summary)}, removed"
    return [
        Headline(f"{name}: skill", percent(figures["skill"], 0), naive),
        Headline(f"{name}: coverage", percent(figures["coverage_80"], 0), "of the 80 % interval"),
    ]


def _cautions(column: str, figures: Mapping[str, Any]) -> list[str]:
    name, coverage, cautions = "p" + _name(column, figures)[1:], figures["coverage_80"], []
    # With nothing new to go on, a later forecast is the naive one, give or take chance.
    if (figures["skill"] or 0) < (0 if column in _NAMES else -0.05):
        cautions.append(f"The forecast of the {name} did worse than the naive one.")
    if coverage is not None and not 0.7 <= coverage <= 0.9:
        width = "narrow" if coverage < 0.8 else "wide"
        cautions.append(f"The quantiles of the {name} were too {width} in this period.")
    if count := sum(figures["fallback_days"].values()):
        cautions.append(
            f"On {count} of the days, a simple rule stood in for the model of the {name}."
        )
    return cautions


def _course(
    outcomes: pd.DataFrame, column: str, name: str, unit: str, shown_days: int = _SHOWN_DAYS
) -> Chart:
    end, colour = outcomes.index.max(), _colour(column)
    drawn = outcomes[outcomes.index > end - pd.Timedelta(days=_DRAWN_DAYS)]
    start = max(drawn.index[0], end - pd.Timedelta(days=shown_days))
    shown = drawn.loc[
        drawn.index >= start, [column + part for part in ("", "_point", "_q10", "_q90")]
    ]
    low, high = shown.min().min(), shown.max().max()
    figure = look.figure(
        "Local time",
        f"{name.split()[0]} ({unit})",
        340 if column in _NAMES else 300,
        hovermode="x unified",
        xaxis_range=[start, end],
        yaxis_range=[low - 0.05 * (high - low), high + 0.05 * (high - low)],
    )
    band = {"line_width": 0, "legendgroup": "band", "hoverinfo": "skip"}
    filled = {"fill": "tonexty", "fillcolor": look.tint(colour, 0.22)}
    traces: dict[str, dict[str, Any]] = {
        "_q10": {"showlegend": False, **band},
        "_q90": {"name": "80 % interval", **band, **filled},
        "_point": {"name": "Forecast", "line": {"color": colour, "width": 2}},
        "": {"name": "Outcome", "line": {"color": look.INK, "width": 1}},
    }
    # Plotly cannot fill across a gap, so where nothing is traded the band has no width.
    bridge = drawn[f"{column}_point"].interpolate(limit_direction="both")
    for suffix, style in traces.items():
        if (values := drawn[column + suffix]).notna().any():
            values = values.fillna(bridge) if suffix.startswith("_q") else values
            figure.add_scatter(x=drawn.index, y=values, mode="lines", **style)
    note = f"The last days. Double-click with a mouse to see up to {_DRAWN_DAYS} days."
    return Chart(f"{name}: forecast and outcome", figure, note)


def _by_hour(outcomes: pd.DataFrame, column: str, name: str, unit: str) -> Chart:
    errors = outcomes[[f"{column}_point", f"{column}_naive"]].sub(outcomes[column], axis=0)
    errors.columns = ["model", "naive"]
    hours = errors.index.hour
    sizes, bias = errors.abs().groupby(hours).mean(), errors["model"].groupby(hours).mean()
    figure = look.figure("Local hour", f"Error ({unit})", 300, hovermode="x unified")
    figure.add_bar(x=sizes.index, y=sizes["model"], name="MAE", marker_color=_colour(column))
    figure.add_scatter(x=sizes.index, y=sizes["naive"], name="Naive MAE", line_color=look.GREY)
    figure.add_scatter(x=bias.index, y=bias, name="Bias", line_color=look.INK)
    note = "Bars below the grey line beat the naive forecast."
    return Chart(f"{name}: error by hour", figure, note, half=True)


def _calibration(column: str, figures: Mapping[str, Any]) -> Chart:
    figure = look.figure("Quantile (%)", "Outcomes below it (%)", 300, showlegend=False)
    ideal = {"color": look.GREY, "dash": "dot"}
    figure.add_scatter(x=[0, 100], y=[0, 100], mode="lines", line=ideal, hoverinfo="skip")
    shares = [None if share is None else 100 * share for share in figures["share_below"]]
    figure.add_scatter(x=list(range(1, 100)), y=shares, name="", line_color=_colour(column))
    note = "True quantiles lie on the dotted line."
    return Chart(f"{_NAMES[column]}: calibration", figure, note, half=True)
