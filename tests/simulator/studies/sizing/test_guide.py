from pytest import approx

from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.studies.sizing.grid import Size
from simulator.studies.sizing.guide import hindsight_gains
from tests.simulator.sweep.world import write_world


def test_gains_match_a_hand_calculation(tmp_path):
    inputs = prepare(load_config(write_world(tmp_path)))
    gains = hindsight_gains(inputs, [Size(2, 4), Size(8, 1), Size(40, 20)])
    # Each MWh moved to the two dear hours adds 100 a day. Energy, power or the 5 MW grid binds.
    assert list(gains.values()) == approx([365 * 100 * mwh for mwh in (2, 2, 10)])
