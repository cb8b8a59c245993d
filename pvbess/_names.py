"""Where each public name lives. Type checkers take `as` to mean that it is passed on."""

from controller.book import Offer as Offer
from controller.plant.site import Command as Command
from controller.strategy import Situation as Situation
from controller.strategy import Strategy as Strategy
from market.bids import Curve as Curve
from market.errors import InputError as InputError
from pvbess._jobs import bid as bid
from pvbess._jobs import forecast as forecast
from pvbess._jobs import study as study
from pvbess._jobs import value as value
from pvbess._reading import read as read
from simulator.config.loading import load_config as load_config
from simulator.engine.backtest import backtest as backtest
from simulator.engine.strategies import built_in as built_in
from simulator.results.result import Result as Result
from simulator.studies.sizing.study import size as size
from simulator.sweep.study import sweep as sweep
