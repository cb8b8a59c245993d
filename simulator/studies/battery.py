"""The battery and the plant that the three further studies accept."""

from dataclasses import replace

from controller.plant.battery import Battery
from controller.plant.site import Site
from market.errors import InputError
from simulator.config.root import Config


def empty_battery(config: Config) -> Battery:
    """The config's battery at its floor: energy that it began with would count as a gain."""
    battery = config.storage()
    if not battery.energy_mwh or not battery.power_mw:
        raise InputError("This study needs a battery. Set battery.energy_mwh and battery.power_mw.")
    config.refuse(
        "The studies",
        "battery.max_cycles_per_day",
        "battery.max_cycles_per_year",
        "battery.max_charge_mw",
        "battery.max_discharge_mw",
        "battery.auxiliary_kw_per_mwh",
        "plant.coupling",
    )
    return replace(battery, soc_initial=battery.soc_min)


def generating_site(config: Config) -> Site:
    if not (site := config.site()).capacity_mw:
        raise InputError(
            "This study is of a plant's output, and plant.capacity_mw is 0. For a battery alone, "
            "use pvbess run, size or value."
        )
    return site
