"""A peer's deterministic plan, on our forecasts and in our market, against S5."""

from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.peers.environments import Peer, described
from benchmarks.peers.models import Runner
from controller.book import Offer
from controller.plant.ageing import wear_per_mwh
from controller.plant.site import Command
from controller.strategy import Situation, Strategy
from forecasting.model import LEVELS
from market.bids import Curve, product_means
from simulator.cli.terminal import show_table
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.studies.income_loss.switching import Limits

_MEDIAN = len(LEVELS) // 2


class PlanBidder:
    """Bids a plan for the day, from empty to empty, on the median power and the point price."""

    def __init__(self, peer: Peer | Runner) -> None:
        self._peer = peer
        self._offers: dict[date, Offer] = {}

    def bid(self, situation: Situation) -> Offer:
        if situation.day not in self._offers:  # Both controllers follow the same plan.
            self._offers[situation.day] = self._planned(situation)
        return self._offers[situation.day]

    def _planned(self, situation: Situation) -> Offer:
        timeline, site, outlook = situation.known.timeline, situation.site, situation.outlook()
        day = slice(-len(timeline.rows(situation.day)), None)
        decision = {
            "stored": 0.0,
            "price": [outlook.price_da[day].tolist()],
            "available": [(outlook.power_quantiles_mw[day, _MEDIAN] * timeline.step_h).tolist()],
        }
        limits = described(Limits.of(site, timeline.step_h), wear_per_mwh(site.battery))
        ((_, sold_mwh, flow_mwh),) = self._peer.solve(limits, [decision])
        sold_mw = product_means(np.array(sold_mwh), timeline.product_rows) / timeline.step_h
        return Offer([Curve.fixed(mw) for mw in sold_mw], flow_mwh)


class PlanController:
    """Keeps the battery to the plan, or lets it hold delivery at the bid.

    Either way, output beyond the bid is curtailed once the published price is negative.
    """

    def __init__(self, follows_meter: bool) -> None:
        self._follows_meter = follows_meter

    def command(self, situation: Situation) -> Command:
        known, sold_mwh = situation.known, situation.position_mwh()[0]
        (price,) = known.values("price_da", range(known.row, known.row + 1))
        ceiling_mwh = sold_mwh if price < 0 else np.inf
        if self._follows_meter:
            return Command(sold_mwh, -np.inf, np.inf, ceiling_mwh)
        schedule_mwh = situation.state.offers[situation.day].schedule_mwh
        flow_mwh = schedule_mwh[known.row - known.timeline.rows(situation.day).start]
        return Command(0.0, flow_mwh, flow_mwh, ceiling_mwh)


def compare_money(peer: Peer | Runner, name: str, configs: list[Path]) -> None:
    for path in configs:
        bidder = PlanBidder(peer)
        own = {
            f"{name} on schedule": Strategy(bidder, PlanController(follows_meter=False)),
            f"{name} on the meter": Strategy(bidder, PlanController(follows_meter=True)),
        }
        config = load_config(path, {"strategies": ["S5"]})
        table = simulate(prepare(config), own=own).table()
        lead = table.loc["S5", "net"] - table["net"]
        show_table(
            [path.stem, "Revenue", "Wear", "Net", "Imbalance MWh", "S5's lead"],
            [
                [
                    strategy,
                    *(
                        f"{row[key]:,.0f}"
                        for key in ("revenue", "ageing_cost", "net", "imbalance_mwh")
                    ),
                    f"{lead[strategy]:+,.0f} ({lead[strategy] / abs(row['net']):+.1%})",
                ]
                for strategy, row in table.iterrows()
            ],
        )
