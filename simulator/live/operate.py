"""Running a strategy live: the backtest's event loop, with a Modbus plant and a journal."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from market.errors import InputError
from simulator.config.root import Config
from simulator.engine.loop import run_events
from simulator.engine.strategies import label, strategy_named
from simulator.live.control.start import Start
from simulator.live.control.stopping import Stopped
from simulator.live.modbus.connection import Connection
from simulator.live.settlement import result_so_far
from simulator.live.state.disk import sole_controller
from simulator.live.state.feed import Feed
from simulator.live.state.fit import check_same_plant, live_strategy, plant_facts
from simulator.live.state.journal import Journal
from simulator.live.status.endpoint import endpoint
from simulator.live.status.log import Status, json_log
from simulator.live.trading.desk import LiveDesk
from simulator.results.folder import check_destination
from simulator.results.result import Result


def operate(
    config: Config,
    out: Path,
    *,
    dry_run: bool = False,
    afresh: bool = False,
    status: Status | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> Result | None:
    """Control the config's plant until its period ends or `stopped()` is true, going on from any
    state in `out`. Returns the days that can be settled, if any.

    With `afresh`, a state that came from the mock is first forgotten.
    """
    config.refuse("Live control", "plant.coupling", "battery.max_cycles_per_year")
    check_destination(out)
    status, name = status or Status(), live_strategy(config)
    strategy_named(name, config)
    status.timezone, status.strategy, status.dry_run = (
        config.calendar().shown_timezone,
        label(name),
        dry_run,
    )
    status.energy_mwh = config.battery.energy_mwh
    with ExitStack() as stack:
        stack.enter_context(sole_controller(out))
        stack.enter_context(json_log(out / "log.jsonl", status))
        stack.enter_context(_failure_logged(status))
        journal = stack.enter_context(closing(Journal(out)))
        if afresh:
            _forget_mock(journal)
        feed, kept = Feed(config, journal.data()), journal.fact("plant") or {}
        check_same_plant(journal, plant_facts(config, feed) | {"dry_run": dry_run})
        connection = Connection(
            config.scada, config.site(), dry_run, kept.get("identity"), config.markets().reserves
        )
        stack.enter_context(closing(connection))
        stack.enter_context(endpoint(status, config.scada.metrics_port))
        start = Start(config, feed, journal, connection, status, stopped)
        try:
            found = start.reach()
        except Stopped:
            status.log("stopped", "Stopped, without having reached the plant.", warning=True)
            return result_so_far(journal, feed)
        settled, period = start.begin(found)
        follower = start.follower(settled, period[0])
        desk = LiveDesk(settled, feed, journal, follower, status)
        with suppress(Stopped), follower.running(), threadpool_limits(1):
            # A first reading closes the intervals that were open when the last run ended.
            follower.run_until(int(status.now or 0))
            run_events(
                feed.timeline, settled.stages(), period, desk, [(desk, desk)], since=desk.since
            )
        feed.refresh()
        return result_so_far(journal, feed, desk.seconds)


@contextmanager
def _failure_logged(status: Status) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        status.failed("refused" if isinstance(error, InputError) else "crashed", error)
        raise


def _forget_mock(journal: Journal) -> None:
    if (journal.fact("plant") or {}).get("mock"):
        for day in journal.bid_days():
            for folder in ("bids", "traded"):
                for path in (journal.path.parent / folder).glob(f"{day}*.csv"):
                    path.unlink()
        journal.clear()
