"""A config's register map as points under SunSpec's names, so that all else treats both alike."""

from controller.plant.site import Site
from market.known import ORDERS
from simulator.config.register_map import ROLES, MapSection, step_of
from simulator.live.modbus.device import Device
from simulator.live.modbus.points import MOCK_ORDERS, Point
from simulator.live.modbus.readings import Misfit

_IN_PERCENT = ("pv_limit", "pv_fallback")


def mapped_points(keys: MapSection, site: Site, device: str) -> dict[str, Point]:
    """Of one of the roles' devices, such as the `battery`. The config gives the ratings."""
    points = {
        role.sunspec: _point(keys, site, name)
        for name, role in ROLES.items()
        if role.device == device and name in keys.points
    }
    if device in ("pv", "battery"):
        rated_w = _whole_w(site, "pv_power" if device == "pv" else "battery_power")
        points["702.WMax"] = Point("rating", 0, 0, "", factor=rated_w)
    return points


def mock_orders(base: int) -> dict[str, Point]:
    """Where the mock's clock shows a grid operator's orders, in W."""
    return {
        column: Point(column, base + MOCK_ORDERS + 2 * place, 2, "uint32")
        for place, column in enumerate(ORDERS)
    }


def checked_lines(device: Device, site: Site) -> list[str]:
    """What each of a map's points reads, for a person to compare with the plant's own display.

    Raises a `Misfit` for one that cannot be right.
    """
    lines = []
    for point in (point for point in device.points.values() if point.name in ROLES):
        name, value, role = point.name, device.value(point), ROLES[point.name]
        where = f"{name}, at register {point.address} of unit {device.unit_of(point)},"
        held = " ".join(f"{register:04X}" for register in device.registers(point))
        factor, unit, most = {
            "power": (
                1e-6,
                " MW",
                max(2 * (site.capacity_mw + site.battery.power_mw), site.import_limit_mw),
            ),
            "energy": (1e-6, " MWh", 1e9),
            "charge": (1, " %", 100),
            "time": (1, " s", 1e9),
        }.get(role.quantity, (1, "", 1e30))
        if name in _IN_PERCENT:
            factor = site.capacity_mw / 100
        shown = "no value" if value is None else f"{value * factor:zg}{unit}"
        # An order may be absent or ample, and PV asleep.
        lenient = role.device == "grid" or (value is None and role.device == "pv")
        if not lenient and (value is None or abs(value * factor) > most):
            raise Misfit(
                f"scada.map's {where} holds {held}, which would be {shown}; "
                "check its address, type, scale and words"
            )
        lines.append(f"{where} holds {held}: {shown}.")
    return lines


def _whole_w(site: Site, name: str) -> float:
    """What 100 % of a point is."""
    by_name = {"export_limit": site.export_limit_mw, "import_limit": site.import_limit_mw}
    by_device = {"pv": site.capacity_mw, "battery": site.battery.power_mw}
    return 1e6 * by_name.get(name, by_device.get(ROLES[name].device, site.export_limit_mw))


def _point(keys: MapSection, site: Site, name: str) -> Point:
    given, role, whole_w = keys.points[name], ROLES[name], _whole_w(site, name) or 1.0
    kind, factor = step_of(given.scale or "") or ("", 1.0)
    if kind == "share" and role.quantity == "power":
        factor *= whole_w / 100
    # Only a counter has no number that means "no value", and wraps.
    counts = role.quantity in ("energy", "count")
    point = Point(
        name,
        given.address,
        given.size,
        given.type.replace("uint", "acc") if counts else given.type,
        factor=given.sign * factor * (100 / whole_w if name in _IN_PERCENT else 1),
        on=(1 if given.value is None else given.value) if role.quantity == "flag" else None,
        unit=keys.unit_of(given),
        low_first=(given.words or keys.words) == "low_first",
        is_input=given.input,
    )
    steps = whole_w / factor
    if role.quantity == "power" and role.device != "grid" and point.fitted(steps) < 0.8 * steps:
        raise Misfit(
            f"scada.map's {name} cannot hold {whole_w / 1e6:g} MW as {given.type} in steps of "
            f"{given.scale}; check its type and scale"
        )
    return point
