"""From a config to its strategies, and to what they value stored energy at."""

from controller.dispatch.engines import Engine, engine_for
from controller.dispatch.solvers.linear import Risk
from controller.dispatch.value_curve import WORTHLESS
from controller.strategies.import_cap import CappedBidder, CappedController, ImportCap
from controller.strategies.oracle.retail import RetailOracle
from controller.strategies.oracle.trader import Oracle
from controller.strategies.paper.bidders import BatteryBidder, QuantileBidder
from controller.strategies.paper.controllers import (
    HorizonController,
    IdleController,
    QuantileController,
)
from controller.strategies.s5.auction import AuctionBidder
from controller.strategies.s5.continuous import ContinuousBidder
from controller.strategies.s5.controller import MeterController
from controller.strategies.s5.inputs import Settings
from controller.strategies.s5.reserve import ReserveBidder
from controller.strategies.s5.retail import RetailController
from controller.strategy import Bidder, Strategy
from market.errors import InputError
from simulator.config.loading import ConfigLike, load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs
from simulator.engine.plug_ins import plug_in
from simulator.engine.terminals import final_value


def label(name: str) -> str:
    """What a strategy is called in results and as a folder: a plug-in drops its module."""
    return name.rpartition(":")[2]


def built_in(name: str, config: ConfigLike) -> Strategy:
    """One of S0 to S5 as a config sets it up, to borrow its bidder or its controller."""
    return strategy_named(name, load_config(config, {"strategies": [name]}))


def strategy_named(name: str, config: Config) -> Strategy:
    """Any strategy that can run live, which is all but the oracle."""
    if ":" in name:
        return plug_in(name)
    if name == "oracle":
        raise InputError("The oracle needs to know the future. Choose another strategy.")
    engine = engine_for(config.controller.engine)
    if retail := config.retail_tariff():
        if name not in ("S0", "S5"):
            raise InputError(f"{name} is for a plant that bids. On `retail`, choose S0 or S5.")
        keys = config.controller
        s5 = RetailController(engine, config.site(), retail, keys.scenarios, keys.terminal == "sdp")
        return Strategy(QuantileBidder(), s5 if name == "S5" else IdleController())
    if name == "S5":
        return _s5(config, engine)
    median = config.controller.objective == "median"
    bidder = BatteryBidder(median) if name in ("S3", "S4") else QuantileBidder()
    if name == "S0":
        return Strategy(bidder, IdleController(), paper_forecasts=True)
    if name in ("S1", "S3"):
        return Strategy(bidder, QuantileController(), paper_forecasts=True)
    return Strategy(bidder, HorizonController(engine, median), paper_forecasts=True)


def _s5(config: Config, engine: Engine) -> Strategy:
    market, markets = config.market, config.markets()
    settings = Settings(
        config.tariff(), market.deliberate_imbalance, market.imbalance_margin_per_mwh
    )
    auction = AuctionBidder(
        engine,
        settings,
        Risk(config.controller.cvar_weight, config.controller.cvar_level),
        market.ticks,
    )
    reserve = ReserveBidder(settings)
    bidders: dict[str, Bidder] = {stage.name: auction for stage in markets.energy}
    bidders |= {stage.name: ContinuousBidder(engine, settings) for stage in markets.continuous}
    bidders |= {stage.name: reserve for stage in markets.reserves}
    controller = MeterController(engine, settings)
    if settings.tariff.peak and settings.tariff.grid_charging and config.battery.energy_mwh:
        cap = ImportCap(config.site(), settings.tariff, markets)
        bidders = {name: CappedBidder(cap, bidder) for name, bidder in bidders.items()}
        return Strategy(
            CappedBidder(cap, auction), CappedController(cap, controller), bidders=bidders
        )
    return Strategy(auction, controller, bidders=bidders)


def oracle(inputs: Inputs) -> Strategy:
    config = inputs.config
    terminal = final_value(config.storage(), config.battery.soc_final) or WORTHLESS
    if retail := config.retail_tariff():
        config.refuse("The oracle on `retail`", "battery.max_cycles_per_day")
        paying = RetailOracle(inputs.record, config.site(), inputs.rows, retail, terminal)
        return Strategy(QuantileBidder(), paying)
    knowing = Oracle(
        inputs.record,
        config.site(),
        (inputs.first_day, inputs.last_day),
        config.tariff(),
        config.markets(),
        terminal,
        use_kernel=config.controller.engine == "fast",
    )
    return Strategy(knowing, knowing, bidders={s.name: knowing for s in config.stages()})
