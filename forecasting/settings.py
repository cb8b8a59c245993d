"""All that forecasts depend on beside the data, and the models that it names."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from forecasting.fitting.disk_cache import DiskCache
from forecasting.model import Model
from forecasting.power.analog import AnalogEnsemble
from forecasting.power.boosted import BoostedPower
from forecasting.power.curve import CurvePower
from forecasting.power.hybrid import HybridPower
from forecasting.price.ensemble import PriceEnsemble
from forecasting.price.svr import PriceSvr
from market.generators import SOLAR, Generator, Kind
from market.markets import DAY_AHEAD_ALONE, Markets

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
    """`auto` is the paper's model for the paper's strategies, and else the best for the plant."""

    power: str
    price: str
    capacity_mw: float | None
    position: tuple[float, float] | None
    scenarios: int
    seed: int
    generators: tuple[Generator, ...] = SOLAR
    markets: Markets = DAY_AHEAD_ALONE

    @property
    def kind(self) -> Kind:
        return self.generators[0].kind if len(self.generators) == 1 else "other"

    def alone(self, generator: Generator) -> "ForecastSettings":
        """For one part of a hybrid, as if it were the whole plant."""
        return replace(self, capacity_mw=generator.capacity_mw, generators=(generator,))

    def model_names(self, paper: bool = False) -> tuple[str, str]:
        """Of power and of price."""
        single = "boosted" if self.kind == "solar" else "curve"
        best = "hybrid" if len(self.generators) > 1 else single
        power, price = ("analog", "svr") if paper else (best, "ensemble")
        return (
            power if self.power == "auto" else self.power,
            price if self.price == "auto" else self.price,
        )

    def power_model(self, paper: bool = False, disk_cache: DiskCache | None = None) -> Model:
        return POWER_MODELS[self.model_names(paper)[0]](self, disk_cache)

    def price_model(self, paper: bool = False, disk_cache: DiskCache | None = None) -> Model:
        return PRICE_MODELS[self.model_names(paper)[1]](disk_cache)
