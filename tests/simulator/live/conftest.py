import multiprocessing

import pytest

from simulator.cli.main import main
from simulator.config.loading import config_text


@pytest.fixture(scope="module")
def controller():
    """Starts `pvbess operate` in a process, forked from one that has done the imports."""
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    models = [
        "forecasting.power.analog",
        "forecasting.price.svr",
        "pvlib",
        "numba.core.cpu",
        "numba.np.linalg",
    ]
    context.set_forkserver_preload(["simulator.live.operate", "simulator.cli.main", *models])
    started = []

    def start(config, out):
        path = out.parent / "plant.yaml"
        path.write_text(config_text(config.model_dump(mode="json")))
        started.append(
            context.Process(target=main, args=(["operate", str(path), "--out", str(out)],))
        )
        started[-1].start()
        return started[-1]

    yield start
    for process in started:
        process.kill()
