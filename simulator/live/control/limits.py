"""The grid's limits of the moment: the least of the site's, the files' and any order's."""

from collections.abc import Mapping

from controller.plant.envelope import FULL, Availability
from controller.plant.site import Site
from market.known import ORDERS


def usual_limits_mw(site: Site) -> dict[str, float]:
    """The site's own, by the columns of the orders that lower them."""
    return dict(zip(ORDERS, (site.export_limit_mw, site.import_limit_mw), strict=True))


def under(orders_mw: Mapping[str, float], filed: Availability) -> Availability:
    """What the files leave, and then the orders, which are by column.

    It is never `FULL` itself, with which reserve beyond a limit would be made room for by buying.
    """
    limits_mw = zip(ORDERS, (filed.export_mw, filed.import_mw), strict=True)
    return Availability(filed.battery, *(min(orders_mw.get(c, mw), mw) for c, mw in limits_mw))


def no_limits(row: int) -> Availability:
    return FULL
