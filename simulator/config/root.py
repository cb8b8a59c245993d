"""The whole config, and the plain records that the lower packages take from it."""

import re
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field, field_validator

from controller.plant.battery import Battery
from controller.plant.site import Site
from market.billing import Compensation
from market.calendar import Calendar
from market.contracts import Contract
from market.errors import InputError
from market.generators import SOLAR, Generator
from market.hours import country_of
from market.markets import Markets
from market.retail import Retail
from market.stages import DayAhead, Stage
from market.tariff import Charges, Tariff
from simulator.config.contracts import ContractsSection
from simulator.config.controller import ControllerSection, ForecastSection
from simulator.config.economics import EconomicsSection
from simulator.config.further_markets import IntradaySection, ReserveMarketSection
from simulator.config.market import MarketSection
from simulator.config.plant import BatterySection, PeriodSection, PlantSection
from simulator.config.retail import RetailSection
from simulator.config.scada import ScadaSection
from simulator.config.section import Section
from simulator.config.sources import Data
from simulator.config.studies import HedgeSection, IncomeLossSection, SystemSection
from simulator.config.value import ValueSection

BUILT_IN = ("S0", "S1", "S2", "S3", "S4", "S5", "oracle")
_PLUG_IN = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_]\w*")


class Config(Section):
    """Every setting of every command. Build one with `load_config`."""

    format: Literal[1] = 1
    """The version of the config's layout."""
    data: Data | None = None
    """The path of [one table](data.md#the-table), or a source for each column. The keys below tell
    the reader what a file does not say about itself."""
    synthetic: bool = False
    """Labels the results as synthetic. Without `data`, a table is generated from `seed`."""
    period: PeriodSection = PeriodSection()
    """The delivery days to run. Earlier data is history that the forecasts learn from."""
    plant: PlantSection | None = None
    """The generator and its grid connection."""
    battery: BatterySection = BatterySection()
    """The battery, if there is one."""
    market: MarketSection = MarketSection()
    """The day-ahead auction, imbalance settlement and any further markets."""
    contracts: ContractsSection = ContractsSection()
    """[Contracts and charges](contracts.md) that apply beside the markets."""
    retail: RetailSection | None = None
    """The tariff of [a site with a load](sites.md), which then pays a bill and makes no bids."""
    forecast: ForecastSection = ForecastSection()
    """Which [forecast models](forecasts.md) are used."""
    controller: ControllerSection = ControllerSection()
    """How strategies optimise."""
    strategies: Annotated[tuple[str, ...], Field(min_length=1)] = BUILT_IN[:-1]
    """Any of [the built-in strategies](backtest.md#strategies), or [your own](python.md) as
    `module:name`. With a load, the default is S0 and S5."""
    without_battery: bool = False
    """Also run each strategy without the battery, to tell what the battery adds. With `retail`, the
    default is true."""
    without_limits: bool = True
    """Also run without each [grid limit](markets.md#grid-limits-by-interval), to tell what it
    cost."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 1
    """The same config and seed give the same results."""
    economics: EconomicsSection = EconomicsSection()
    """Costs and financing, for [`pvbess size`](finance.md). Costs are in today's prices."""
    value: ValueSection = ValueSection()
    """Settings of [`pvbess value`](value.md)."""
    scada: ScadaSection = ScadaSection()
    """The connection to a [live plant](operate.md) or the mock."""
    hedge: HedgeSection = HedgeSection()
    """Settings of the [hedging study](hedge.md)."""
    income_loss: IncomeLossSection = IncomeLossSection()
    """Settings of the [income loss study](income-loss.md)."""
    system: SystemSection = SystemSection()
    """Settings of the [power system study](system.md)."""

    @field_validator("market")
    @classmethod
    def _days_from_midnight(cls, market: MarketSection) -> MarketSection:
        return market.from_midnight()

    @field_validator("strategies", mode="before")
    @classmethod
    def _one_or_many(cls, names: object) -> object:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @field_validator("strategies")
    @classmethod
    def _known_strategies(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in BUILT_IN and not _PLUG_IN.fullmatch(name):
                raise ValueError(
                    f"has no strategy '{name}'; choose from {', '.join(BUILT_IN)}, "
                    "or name your own as module:name"
                )
        return tuple(dict.fromkeys(names))

    def require_timezone(self) -> None:
        """Trading needs the market's own clock: the default, UTC, would move every gate."""
        if "timezone" not in self.market.model_fields_set:
            raise InputError(
                "market.timezone is missing. Add the market's zone, such as Europe/Berlin."
            )

    def refuse(self, job: str, *keys: str) -> None:
        """Raise if any of these keys, each given as `section.name`, departs from its default."""
        for key in keys:
            section, name = getattr(self, key.split(".")[0]), key.split(".")[1]
            if section and getattr(section, name) != type(section).model_fields[name].default:
                raise InputError(f"{job} cannot keep to {key}. Remove it.")

    def calendar(self) -> Calendar:
        market = self.market
        return Calendar(
            market.timezone, market.gate_closure, market.results_at, market.local_timezone
        )

    def markets(self) -> Markets:
        market = self.market
        further: dict[str, IntradaySection | ReserveMarketSection] = {
            **(market.reserve or {}),
            **(market.intraday or {}),
        }
        stages = (keys.stage(name) for name, keys in further.items())
        day_ahead = DayAhead(fee_per_mwh=market.fee_per_mwh, impact_per_mw=market.impact_per_mw)
        return Markets.of(day_ahead, market.gate_closure, stages, market.imbalance_impact_per_mw)

    def stages(self) -> tuple[Stage, ...]:
        """The markets, in the order in which they close for any one interval."""
        return () if self.retail else self.markets().all

    def holidays(self) -> str | None:
        """Whose public holidays count: as given, or else those of the time zone's country."""
        given = self.forecast.holidays or country_of(self.market.timezone)
        return None if given is None or given.lower() == "none" else given

    def retail_tariff(self) -> Retail | None:
        return self.retail.tariff(self.holidays()) if self.retail else None

    def tariff(self, site: Site | None = None) -> Tariff:
        """For the config's own site, unless another is given."""
        site, keys, premium = site or self.site(), self.contracts, self.market.premium
        battery, cut = site.battery, keys.compensation
        managed_mw = battery.power_mw if battery.energy_mwh else 0.0
        fixed = [Contract.premium(**dict(premium))] if premium.per_mwh else []
        return Tariff(
            (*fixed, *keys.per_mwh(battery.grid_charging)),
            Charges(keys.import_charges.per_mwh if keys.import_charges else 0.0),
            battery.grid_charging,
            battery.power_mw,
            keys.peak_charges.charge() if keys.peak_charges else None,
            keys.optimiser.of_battery(managed_mw) if keys.optimiser else None,
            Compensation(cut.per_mwh, cut.spot, site.export_limit_mw) if cut else None,
            self.retail_tariff(),
        )

    def position(self) -> tuple[float, float] | None:
        """The plant's latitude and longitude, if they are given."""
        if self.plant is None or self.plant.latitude is None or self.plant.longitude is None:
            return None
        return self.plant.latitude, self.plant.longitude

    def generators(self) -> tuple[Generator, ...]:
        """The plant, or each part of a hybrid."""
        if self.plant is None:
            return SOLAR
        parts = sorted((self.plant.generators_mw or {}).items())
        whole = (Generator(self.plant.kind, self.plant.capacity_mw),)
        return tuple(Generator(kind, mw, f"power_{kind}") for kind, mw in parts) or whole

    def storage(self) -> Battery:
        battery = Battery(**self.battery.model_dump(exclude={"soc_initial", "soc_final"}))
        start = self.battery.soc_initial
        battery = replace(battery, soc_initial=battery.soc_min if start is None else start)
        if not battery.energy_mwh:
            return replace(battery, max_cycles_per_year=None)
        if self.plant is None or self.plant.coupling == "ac":
            return battery
        inverter = self.plant.inverter_efficiency
        if inverter < 1 and inverter < max(battery.charge_efficiency, battery.discharge_efficiency):
            raise InputError(
                f"plant.inverter_efficiency is {inverter:g}, but battery.charge_efficiency and "
                "discharge_efficiency include the inverter, so neither can be higher."
            )
        if battery.grid_charging and self.plant.import_limit_mw:
            return battery
        # Solar energy is counted past the inverter, but reaches the cells with no pass either way.
        return replace(battery, charge_efficiency=battery.charge_efficiency / inverter**2)

    def site(self) -> Site:
        if self.plant is None:
            raise InputError("The config has no `plant` section. Add one, with its capacity_mw.")
        plant, battery = self.plant, self.storage()
        export_mw, import_mw = plant.grid_mw, plant.import_limit_mw
        if plant.coupling == "dc" and (shared_mw := plant.inverter_mw):
            export_mw, import_mw = min(export_mw, shared_mw), min(import_mw, shared_mw)
        battery = replace(
            battery, grid_charging=battery.grid_charging and plant.import_limit_mw > 0
        )
        start, end = self.period.start, self.period.end
        period = (start, end) if start and end else None
        return Site(battery, plant.most_mw, export_mw, import_mw, plant.curtailment, period)
