"""All that forecasts depend on beside the data, and the models that it names."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

from forecasting.by_lead import ByLead
from forecasting.fitting.disk_cache import DiskCache
from forecasting.load.profile import Closures, LoadProfile
from forecasting.model import Model
from forecasting.power.analog import AnalogEnsemble
from forecasting.power.boosted import BoostedPower
from forecasting.power.curve import CurvePower
from forecasting.power.hybrid import HybridPower
from forecasting.price.ensemble import PriceEnsemble
from forecasting.price.svr import PriceSvr
from forecasting.supplied import Supplied
from market.generators import SOLAR, Generator, Kind
from market.markets import DAY_AHEAD_ALONE, Markets
from market.table import LOAD

TRUSTED = "supplied"
POWER_MODELS: dict[str, Callable[["ForecastSettings", DiskCache | None], Model]] = {
    "analog": lambda plant, _: AnalogEnsemble(plant.capacity_mw, plant.position, plant.kind),
    "boosted": lambda plant, disk_cache: BoostedPower(
        plant.capacity_mw, plant.position, disk_cache
    ),
    "curve": lambda plant, _: CurvePower(plant.capacity_mw),
    "hybrid": lambda plant, disk_cache: HybridPower(
        plant.capacity_mw,
        {part: plant.alone(part).power_model(disk_cache=disk_cache) for part in plant.generators},
    ),
}
PRICE_MODELS: dict[str, Callable[[DiskCache | None], Model]] = {
    "svr": lambda _: PriceSvr(),
    "ensemble": PriceEnsemble,
}


@dataclass(frozen=True)
class ForecastSettings:
    """`auto` is the paper's model for the paper's strategies, and else the best for the plant.

    `supplied` is the user's own forecast as it stands.
    """

    power: str
    price: str
    capacity_mw: float | None
    position: tuple[float, float] | None
    scenarios: int
    seed: int
    generators: tuple[Generator, ...] = SOLAR
    markets: Markets = DAY_AHEAD_ALONE
    load: str = "auto"
    closures: Closures = field(default_factory=Closures)
    on_retail: bool = False

    @property
    def kind(self) -> Kind:
        return self.generators[0].kind if len(self.generators) == 1 else "other"

    def alone(self, generator: Generator) -> "ForecastSettings":
        """For one part of a hybrid, as if it were the whole plant."""
        return replace(self, capacity_mw=generator.capacity_mw, generators=(generator,))

    def model_names(self, paper: bool = False) -> tuple[str, str]:
        """Of power and of price."""
        power, price = ("analog", "svr") if paper else self._best
        return (
            power if self.power == "auto" else self.power,
            price if self.price == "auto" else self.price,
        )

    @property
    def _best(self) -> tuple[str, str]:
        single = "boosted" if self.kind == "solar" else "curve"
        return "hybrid" if len(self.generators) > 1 else single, "ensemble"

    def power_model(self, paper: bool = False, disk_cache: DiskCache | None = None) -> Model:
        return ByLead(partial(self._power_model, paper, disk_cache))

    def price_model(self, paper: bool = False, disk_cache: DiskCache | None = None) -> Model:
        return ByLead(partial(self._price_model, paper, disk_cache))

    def load_model(self, disk_cache: DiskCache | None = None) -> Model:
        return ByLead(partial(self._load_model, disk_cache))

    def _load_model(self, disk_cache: DiskCache | None) -> Model:
        own = (disk_cache or DiskCache()).within(self.closures)
        return self._with_supplied(
            LoadProfile(self.closures), LOAD, self.load, False, (0, inf), own
        )

    def _power_model(self, paper: bool, disk_cache: DiskCache | None) -> Model:
        name = self._best[0] if self.power == TRUSTED else self.model_names(paper)[0]
        model, bounds = POWER_MODELS[name](self, disk_cache), (0, self.capacity_mw)
        return self._with_supplied(model, "power_mw", self.power, paper, bounds, disk_cache)

    def _price_model(self, paper: bool, disk_cache: DiskCache | None) -> Model:
        name = self._best[1] if self.price == TRUSTED else self.model_names(paper)[1]
        model, bounds = PRICE_MODELS[name](disk_cache), (-inf, inf)
        return self._with_supplied(model, "price_da", self.price, paper, bounds, disk_cache)

    def _with_supplied(
        self,
        model: Model,
        outcome: str,
        choice: str,
        paper: bool,
        bounds: tuple[float, float | None],
        disk_cache: DiskCache | None,
    ) -> Model:
        """A model that is chosen by name, or for the paper, is not mixed with the user's own."""
        if choice != TRUSTED and (paper or choice != "auto"):
            return model
        plant = self.capacity_mw, self.position, self.generators
        own = (disk_cache or DiskCache()).within("supplied", outcome, choice, plant)
        return Supplied(model, outcome, bounds, choice == TRUSTED, own)
