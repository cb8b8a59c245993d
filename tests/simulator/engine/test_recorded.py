from controller.book import Offer
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.bids import Curve
from market.stages import DAY_AHEAD
from simulator.engine.recorded import SimulatedPlant
from tests.controller.situations import RECORD
from tests.support import FIRST_DAY


def test_a_plant_keeps_the_points_of_a_users_own_kind_of_curve():
    class Own(Curve):  # A local class cannot be pickled.
        pass

    round_ = DAY_AHEAD.round(RECORD.timeline, FIRST_DAY)
    plant = SimulatedPlant(Site(Battery(0, 0), 10, 10), RECORD, round_.rows)
    plant.submit(round_, Offer([Own([0, 10], [1, 2])] * 24))
    assert list(plant.offers[round_].curves) == [Curve([0, 10], [1, 2])] * 24
