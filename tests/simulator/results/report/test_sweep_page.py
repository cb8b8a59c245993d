from simulator.results.report.build import page_of
from simulator.sweep.study import sweep
from tests.simulator.sweep.world import CLOCKWORK, HERE, write_world


def test_the_answer_is_of_a_strategy_that_the_sweep_moves(tmp_path):
    # The plant earns 640. Two cycles add 400, and wear 200,000 over the cycle life each.
    vary, both = {"battery.cycle_life": [500, 800]}, {"strategies": ["S0", CLOCKWORK]}
    sweep(write_world(tmp_path), vary, tmp_path / "out", overrides=both, execution=HERE)
    page = page_of(tmp_path / "out")
    assert page.answer == (
        "S0 nets most, 640 EUR. clockwork nets from 240 to 540 EUR, and most with battery cycle "
        "life at 800."
    )
    assert page.parts[0].best == 1
