"""The report of a backtest on a retail tariff: the bill, its peaks, and what the battery saves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from market.calendar import Timeline
from market.peaks import Billed, PeakCharge
from market.retail import Bill
from market.table import timeline_of
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.sites import hourly_caution
from simulator.results.cash import BILL, bill
from simulator.results.reliability import peak_caution
from simulator.results.report import look, phrases
from simulator.results.report.ledgers import NET, read_result_csv
from simulator.results.report.page import BACKTEST_SETTINGS, Chart, Headline, Page, Part, Table
from simulator.results.report.run import battery_life, best_strategy, fallback_table
from simulator.wording import MISSING, counted, money, number, percent

BARE = "No battery"
_NEEDED = ["load_mwh", "available_mwh", "battery_mwh", "stored_mwh", "delivered_mwh", "revenue"]
_NEAR = 0.999


@dataclass(frozen=True)
class _Bills:
    """By strategy, the figures and the ledger in local time. Any run with no battery is first."""

    config: Config
    best: str
    figures: dict[str, Any]
    ledgers: dict[str, pd.DataFrame]

    @classmethod
    def read(cls, folder: Path, summary: Mapping[str, Any]) -> "_Bills":
        config, best = load_config(folder / "config.yaml"), best_strategy(summary)
        figures = dict(summary["strategies"])
        paths = {name: folder / name / "ledger.csv" for name in figures}
        for name, bare in summary.get("without_battery", {}).items():
            if name == best or BARE not in figures:
                figures = {BARE: None} | figures | {BARE: bare}
                paths[BARE] = folder / name / "without_battery.csv"
        ledgers = {n: read_result_csv(paths[n], config.market.timezone, _NEEDED) for n in figures}
        return cls(config, best, figures, ledgers)

    @cached_property
    def timeline(self) -> Timeline:
        """Its rows count from the ledger's first."""
        return timeline_of(self.ledgers[self.best], self.config.calendar(), {})

    @property
    def step_h(self) -> float:
        return self.timeline.step_h

    @property
    def compared(self) -> list[str]:
        return [name for name in (BARE, self.best) if name in self.ledgers]

    def saving(self, name: str) -> float | None:
        bare = self.figures.get(BARE)
        return self.figures[name][NET] - bare[NET] if bare and name != BARE else None

    def import_kw(self, name: str) -> pd.Series:
        return -1000 * self.ledgers[name]["delivered_mwh"].clip(upper=0) / self.step_h

    @cached_property
    def peaks(self) -> list[tuple[PeakCharge, dict[str, Billed]]]:
        """Each charge in each period, as billed to those `compared`."""
        retail, timeline = self.config.retail_tariff(), self.timeline
        rows = range(len(self.ledgers[self.best]))
        taken_mwh = [self.import_kw(name).to_numpy() * self.step_h / 1000 for name in self.compared]
        found = [
            (charge, dict(zip(self.compared, alike, strict=True)))
            for charge in (retail.peaks if retail else ())
            for alike in zip(
                *(charge.billed(timeline, rows, mwh) for mwh in taken_mwh), strict=True
            )
        ]
        return sorted(found, key=lambda pair: pair[1][self.best].period.label)


def page(folder: Path, summary: Mapping[str, Any]) -> Page:
    bills = _Bills.read(folder, summary)
    fell_back = [name for name, figures in summary["strategies"].items() if figures["fallbacks"]]
    return Page(
        title="Backtest",
        subtitle=phrases.subtitle(summary, with_battery=True),
        answer=_answer(bills, phrases.period_days(summary)),
        headlines=list(_headlines(bills)),
        cautions=[
            *peak_caution(bills.config),
            *hourly_caution(bills.config, bills.timeline),
            *phrases.fallback_caution(fell_back),
        ],
        parts=[*_parts(bills), *fallback_table(summary)],
        assumptions=[
            *phrases.backtest_assumptions(summary),
            "Wear is charged by rainflow counting. The battery's purchase is not: the size command "
            "says if one pays. A year's peak charge is spread evenly over its months.",
        ],
        settings=(*BACKTEST_SETTINGS, "seed"),
    )


def _answer(bills: _Bills, days: int) -> str:
    best, currency = bills.best, bills.config.market.currency
    name = best + ", which knows the future," * (best == "oracle")
    paid = f"{money(bills.figures[best]['bill'], currency)} in {counted(days, 'day')}"
    if (saving := bills.saving(best)) is None:
        return f"With {name} the bill is {paid}."
    return (
        f"With {name} the battery saves {money(saving, currency)}, after "
        f"{number(bills.figures[best]['ageing_cost'])} of wear. The bill is {paid}, "
        f"against {money(bills.figures[BARE]['bill'], currency)} with no battery."
    )


def _headlines(bills: _Bills) -> Iterator[Headline]:
    own = bills.figures[bills.best]
    bare = bills.figures.get(BARE)
    currency = bills.config.market.currency

    def without(text: str) -> str:
        return f"{text} with no battery" if bare else ""

    if bills.peaks:
        key = BILL + "peaks"
        yield Headline(
            "Peak charges", money(own[key], currency), without(number((bare or own)[key]))
        )
    peaks = [f"{number(bills.import_kw(name).max(), 1)} kW" for name in bills.compared]
    yield Headline("Highest import", peaks[-1], without(peaks[0]))
    for label, key in (
        ("Output used on site", "self_consumption"),
        ("Load not bought", "self_sufficiency"),
    ):
        if own["self_consumption"] is not None:
            yield Headline(label, percent(own[key], 0), without(percent((bare or own)[key], 0)))
    if bills.config.battery.energy_mwh:
        yield battery_life(own)


def _parts(bills: _Bills) -> Iterator[Part]:
    currency, names = bills.config.market.currency, [part.title() for part in Bill._fields]
    keys = ["bill", "ageing_cost", *(BILL + part for part in Bill._fields)]
    rows = [
        [
            name if name == BARE else phrases.described(name, on_retail=True),
            number(bills.saving(name)),
            *(number(figures[key]) for key in keys),
        ]
        for name, figures in bills.figures.items()
    ]
    headings = [f"{name}\n{currency}" for name in ("Saving", "Bill", "Wear", *names)]
    yield Table("", ["Strategy", *headings], rows, best=list(bills.figures).index(bills.best))

    times = bills.ledgers[bills.best].index.tz_localize(None)
    months = [bill(bills.ledgers[n]).groupby(times.to_period("M")).sum() for n in bills.compared]
    months = [pd.concat([each.sum(axis=1), each], axis=1) for each in months]
    rows = [
        [f"{month.strftime('%b %Y')}"]
        + ["\n".join(number(each.loc[month, part]) for each in months[::-1]) for part in months[0]]
        for month in months[0].index
    ]
    note = f"With {bills.best}." + " The small figures are with no battery." * (len(months) > 1)
    yield Table("The bill by month", ["Month", headings[1], *headings[3:]], rows, note)

    figure = look.figure("Date", "Import (kW)", hovermode="x unified", yaxis_rangemode="tozero")
    for name in bills.compared:
        colour = look.GREY if name == BARE else look.BLUE
        daily = bills.import_kw(name).groupby(times.normalize()).max().round(1)
        figure.add_scatter(x=daily.index, y=daily, name=name, line={"color": colour, "width": 1.5})
    yield Chart("Each day's highest import", figure)
    if bills.peaks:
        yield _peaks(bills)
        yield _dearest_day(bills)


def _peaks(bills: _Bills) -> Table:
    ledger, rows = bills.ledgers[bills.best], []
    for charge, billed in bills.peaks:
        own, bare = billed[bills.best], billed.get(BARE)
        rows.append(
            [
                f"{own.period.label}, {charge.name}",
                f"{ledger.index[own.row]:%a %d %b, %H:%M}" if own.peak_mw else MISSING,
                _cause(bills, charge, own),
                number(1000 * own.billed_mw, 1),
                number(bare and 1000 * bare.billed_mw, 1),
                number(own.fee),
            ]
        )
    headings = ["Peak", "Set on", "Why it was no lower", "Billed\nkW", f"{BARE}\nkW"]
    headings.append(f"Charge\n{bills.config.market.currency}")
    note = "The battery keeps imports under the lowest level that it expects to hold at a profit."
    return Table(f"Each peak with {bills.best}", headings, rows, note, text_columns=3)


def _cause(bills: _Bills, charge: PeakCharge, own: Billed) -> str:
    battery, then = bills.config.storage(), bills.ledgers[bills.best].iloc[own.row]
    causes = {
        "A ratchet or a least demand": own.billed_mw > own.peak_mw,
        "Set before the period": own.peak_mw == charge.so_far_mw > 0,
        "Nothing was imported": not own.peak_mw,
        "The battery was not used": bills.best == "S0" or not battery.energy_mwh,
        "The battery was at full power": then["battery_mwh"]
        >= _NEAR * battery.discharge_mw * bills.step_h,
        "The battery ran empty": battery.max_mwh - then["stored_mwh"] >= _NEAR * battery.usable_mwh,
    }
    return next((cause for cause, holds in causes.items() if holds), "This level was chosen")


def _dearest_day(bills: _Bills) -> Chart:
    ledger = bills.ledgers[bills.best].tz_localize(None)
    row = max((billed[bills.best] for _, billed in bills.peaks), key=lambda own: own.fee).row
    day = ledger[ledger.index.normalize() == ledger.index[row].normalize()]
    stored = {
        "title": "Stored (kWh)",
        "overlaying": "y",
        "side": "right",
        "showgrid": False,
        "tickmode": "auto",
    }
    figure = look.figure(
        "Local time", "Power (kW)", hovermode="x unified", yaxis_rangemode="tozero"
    )
    for name, mwh, colour in (
        ("Load less output", day["load_mwh"] - day["available_mwh"], look.GREY),
        ("Import", -day["delivered_mwh"], look.BLUE),
    ):
        kw = (1000 * mwh / bills.step_h).round(1)
        figure.add_scatter(x=day.index, y=kw, name=name, line={"color": colour, "shape": "hv"})
    ends, line = day.index + pd.Timedelta(hours=bills.step_h), {"color": look.GREEN, "dash": "dot"}
    kwh = (1000 * day["stored_mwh"]).round(1)
    figure.add_scatter(x=ends, y=kwh, name="Stored", yaxis="y2", line=line)
    figure.update_layout(yaxis2=stored | {"rangemode": "tozero"}, xaxis_tickformat="%H:%M")
    return Chart(f"The day of the dearest peak, {day.index[0]:%d %b %Y}", figure)
