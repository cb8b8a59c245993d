"""What an override would break, and about what it would cost, before it takes effect."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from controller.plant.ageing import life_loss
from market.errors import InputError
from market.stages import Reserve
from simulator.live.control.overrides import Override
from simulator.live.status.log import Status
from simulator.live.trading.desk import LiveDesk
from simulator.live.trading.prospect import Prospect
from simulator.results.cash import INCOME, extras
from simulator.wording import money, number

_NOTICED_MWH = 0.005


def preview(desk: LiveDesk, status: Status, override: Override) -> dict[str, Any]:
    """`cost` is what the days that are sold would earn less than as things stand; None for bids."""
    if desk.config.retail:
        risk = "A peak that the battery does not shave meanwhile is billed for its whole period."
        return {"effects": [f"Its cost on a retail tariff is not estimated. {risk}"], "cost": None}
    if (prospect := desk.prospect) is None or (progress := desk.progress) is None:
        raise InputError("the plant has not been read yet.")
    effects = [f"It replaces this: {old}." for old in [status.overrides.get(override.name)] if old]
    if override.market:
        return {"effects": [*effects, *_of_stopping(desk, prospect, override)], "cost": None}
    before, after = (
        prospect.under(overrides, progress)
        for overrides in (status.overrides, status.overrides.plus(override))
    )
    step_h = prospect.known.timeline.step_h
    imbalance, was = after["imbalance_mwh"], before["imbalance_mwh"]
    uncovered_mw = after.get("uncovered_mw", 0.0) - before.get("uncovered_mw", 0.0)
    broken = {
        "of what is sold would not be delivered": was.clip(upper=0) - imbalance.clip(upper=0),
        "more than the position would go to the grid": imbalance.clip(lower=0) - was.clip(lower=0),
        "more would be curtailed": after["curtailed_mwh"] - before["curtailed_mwh"],
    }
    # What it happens to mend in another interval is not set against them.
    found = [
        f"{number(total, 2)} MWh {what}."
        for what, mwh in broken.items()
        if (total := mwh.clip(lower=0).sum()) > _NOTICED_MWH
    ]
    if (hours := np.count_nonzero(np.greater(uncovered_mw, 0.005)) * step_h) > 0:
        found.append(
            f"Up to {number(np.max(uncovered_mw), 2)} MW of reserve would be uncovered for "
            f"{hours:g} h. Tell the grid operator, whose penalties may be more than is counted."
        )
    cost = _worth(prospect, before) - _worth(prospect, after)
    effects += found or ["No position or reserve is expected to break."]
    effects += _cautions(prospect, status, override, after)
    if round(cost) > 0:
        effects.append(f"It would cost {_about(desk, cost)}.")
    else:
        effects.append("It would cost nothing at the prices expected, which may be far off.")
    return {"effects": effects, "cost": round(cost, 2)}


def _worth(prospect: Prospect, ledger: pd.DataFrame) -> float:
    """The money less wear, with the energy that is left at the mean price."""
    battery, stored_mwh = prospect.site.battery, ledger["stored_mwh"].to_numpy()
    left = stored_mwh[-1] * battery.discharge_efficiency * max(ledger["price_da"].mean(), 0.0)
    wear = life_loss(battery, stored_mwh) * battery.cost
    return float(ledger["revenue"].sum() + extras(ledger).sum().sum() + left - wear)


def _cautions(
    prospect: Prospect, status: Status, override: Override, after: pd.DataFrame
) -> Iterator[str]:
    timeline = prospect.known.timeline
    rows = np.array(prospect.rows)
    whole = after[(prospect.known.row < rows) & (rows < timeline.row_at(override.end))]
    off_mwh = (whole["battery_mwh"] - override.mw * timeline.step_h).abs().sum()
    if override.kind == "power" and off_mwh > _NOTICED_MWH:
        yield "The battery cannot keep that up throughout: its charge, the sun or the grid binds."
    if status.dry_run:
        yield "This is a dry run, so nothing is written to the plant."
    elif override.kind == "power" and status.mode != "following":
        yield "The plant is held safe now, and the battery rests for as long as it is."
    sold = (r.rows.stop for r in prospect.book.offers if r.stage.compulsory)
    if override.end > timeline.start(max(sold, default=0)):
        yield "It lasts into days that are not bid yet. What they would have earned is not counted."


def _of_stopping(desk: LiveDesk, prospect: Prospect, override: Override) -> Iterator[str]:
    stage = desk.markets.by_name[override.market or ""]
    gates = [round_ for round_ in desk.coming_rounds(stage) if round_.gate < override.end]
    if not gates:
        yield f"No gate of {stage.name} closes before then, so nothing changes."
        return
    days = ", ".join(sorted({str(round_.day) for round_ in gates}))
    yield f"Nothing would be bid at {len(gates)} of its gates, for {days}. What is sold stands."
    if stage.compulsory:
        yield "Output that no later market takes would be settled as imbalance."
    elif not isinstance(stage, Reserve):
        yield "Forecast errors that it would have corrected would be settled as imbalance."
    today = prospect.ledger.iloc[: len(prospect.known.timeline.rows(prospect.first_day))]
    if stage.compulsory:
        adds = today.eval("(price_da - price_surplus) * bid_mwh + price_surplus * battery_mwh")
    else:
        traded_mwh = today.get(f"{stage.name}_mwh", 0.0)
        adds = today[f"{INCOME}{stage.name}"] - today["price_da"] * traded_mwh
    yield f"Its cost shows only after the gate. Today, that market adds {_about(desk, adds.sum())}."


def _about(desk: LiveDesk, amount: float) -> str:
    return f"about {money(float(f'{amount:.2g}'), desk.config.market.currency)}"
