"""A result is the same to the byte, whatever the cores and whatever is kept from other runs."""

import os
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from forecasting.fitting import disk_cache
from forecasting.markets import forecaster as markets
from forecasting.power import boosted
from forecasting.price import ensemble
from market.errors import InputError
from simulator.engine import ahead
from simulator.engine.backtest import make_forecasts, simulate
from simulator.engine.cache_folder import cache_folder
from simulator.engine.processes import new_process, usable_cores
from tests.support import SYNTHETIC, synthetic_inputs

MARKETS = {
    "strategies": ["S4", "S5"],
    "period.end": "2025-05-02",
    "plant.import_limit_mw": 5,
    "battery.grid_charging": True,
    "market.intraday": {"ida1": {"gate": "15:00"}, "continuous": {"lead_minutes": 60}},
    "market.reserve": {"fcr": {"gate": "08:00", "direction": "both", "lot_mw": 1}},
}


@pytest.fixture(scope="module")
def table():
    return synthetic_inputs(MARKETS | {"period.end": "2025-05-03"}).table[-24 * 21 :]


def run(table, forecasts=None, **overrides):
    result = simulate(synthetic_inputs(MARKETS | overrides, table), forecasts)
    ledgers = {name: ledger.to_numpy(float).tobytes() for name, ledger in result.ledgers.items()}
    return ledgers, result.figures["strategies"]


@pytest.fixture(scope="module")
def plain(table):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PVBESS_CACHE", "off")
        return run(table)


@pytest.fixture
def fits(monkeypatch):
    """Counts the fits that this process makes."""
    counts = Counter()

    def count(module, name):
        fit = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: counts.update([name]) or fit(*given))

    count(ensemble, "kernel_forecast")
    count(boosted, "ridge_power")
    count(markets, "fitted_gaps")
    count(markets, "block_prices")
    return counts


def test_a_cache_that_is_empty_full_or_damaged_gives_the_same(table, plain, forecast_cache, fits):
    assert run(table) == plain and len(fits) == 4
    fits.clear()
    assert run(table) == plain
    run(table, **{"battery.energy_mwh": 4})
    assert not fits
    for n, entry in enumerate(sorted(forecast_cache.iterdir())):
        if n % 3:
            entry.write_bytes(entry.read_bytes()[:-9]) if n % 3 == 1 else entry.unlink()
    assert run(table) == plain and fits


def test_a_day_more_in_the_table_keeps_the_fits_of_the_days_before(table, fits):
    run(table[:-24])
    assert fits["kernel_forecast"] > 10 and fits["ridge_power"] > 10
    fits.clear()
    run(table, **{"period.end": "2025-05-03"})
    # The new day; and at its noon, both it and the next with no forecast columns to go on.
    assert max(fits.values()) <= 3


def test_nothing_of_a_table_with_another_future_is_carried_over(table, plain):
    other = table.copy()
    other.iloc[-60:] *= 0.5
    assert run(other) != plain
    assert run(table) == plain


@pytest.mark.parametrize("dies", [False, True])
def test_more_cores_give_the_same_even_if_a_process_dies(table, plain, monkeypatch, dies):
    monkeypatch.setenv("PVBESS_CORES", "2")
    monkeypatch.setenv("PVBESS_CACHE", "off")
    processes, make, here = [], ahead._Batch.make, []
    monkeypatch.setattr(
        ahead, "new_process", lambda: processes.append(new_process()) or processes[0]
    )

    def once_the_other_has_worked(batch, forecasts, record):
        folder = forecasts.disk_cache.store.folder.path
        while not here and not any(folder.iterdir()):
            pid = processes[0].submit(os.getpid).result()
            if dies:
                os.kill(pid, 9)
                break
        here.append(folder)
        make(batch, forecasts, record)

    monkeypatch.setattr(ahead._Batch, "make", once_the_other_has_worked)
    assert run(table) == plain
    assert here and not here[0].exists()


def test_a_script_needs_no_main_guard_and_leaves_no_noise(tmp_path):
    config = SYNTHETIC | {
        "strategies": ["S4", "S5"],
        "period": {"start": "2025-05-01", "end": "2025-05-01"},
    }
    script = tmp_path / "script.py"
    script.write_text(f"import pvbess\nprint('once')\npvbess.backtest({config})\n")
    root = str(Path(disk_cache.__file__).parents[2])
    settings = os.environ | {"PVBESS_CORES": "2", "PYTHONPATH": root}
    done = subprocess.run([sys.executable, script], env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")


def test_a_studys_batteries_share_every_fit_with_no_cache(table, plain, fits, monkeypatch):
    monkeypatch.setenv("PVBESS_CACHE", "off")
    shared = pickle.dumps(make_forecasts(synthetic_inputs(MARKETS, table)))
    fits.clear()
    assert run(table, pickle.loads(shared)) == plain
    assert not fits


def test_a_worker_takes_one_core(monkeypatch):
    monkeypatch.setenv("PVBESS_CORES", "8")
    with new_process() as worker:
        assert worker.submit(usable_cores).result() == 1
    monkeypatch.setenv("PVBESS_CORES", "many")
    with pytest.raises(InputError, match="PVBESS_CORES"):
        usable_cores()


def test_a_folder_that_others_can_write_in_is_not_used(forecast_cache, caplog):
    assert cache_folder().path == forecast_cache
    forecast_cache.chmod(0o777)
    assert cache_folder() is None
    assert "PVBESS_CACHE" in caplog.text
