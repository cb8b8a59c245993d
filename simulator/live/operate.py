"""Running a strategy live: the backtest's event loop, with a Modbus plant and a journal."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from market.errors import InputError
from simulator.config.root import Config
from simulator.engine.loop import run_events
from simulator.engine.strategies import label, strategy_named
from simulator.live.control.cycle import ClockPutRight
from simulator.live.control.start import Start
from simulator.live.control.stopping import Stopped
from simulator.live.exchange.rounds import stage_named
from simulator.live.modbus.connection import Connection
from simulator.live.modbus.readings import LimitRecord
from simulator.live.settlement import result_so_far
from simulator.live.state.disk import sole_controller
from simulator.live.state.feed import Feed
from simulator.live.state.fit import check_same_plant, live_strategy, plant_facts
from simulator.live.state.journal import Journal
from simulator.live.status.alerts import alerting
from simulator.live.status.api import Api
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
    for market in config.scada.approval.markets:
        stage_named(config, market, "scada.approval.markets: ")
    status, name = status or Status(), live_strategy(config)
    strategy_named(name, config)
    status.timezone = config.calendar().shown_timezone
    status.strategy = label(name)
    status.dry_run = dry_run
    status.energy_mwh = config.battery.energy_mwh
    with ExitStack() as stack:
        stack.enter_context(sole_controller(out))
        stack.enter_context(json_log(out / "log.jsonl", status))
        stack.enter_context(alerting(status, out))
        stack.enter_context(_failure_logged(status))
        journal = stack.enter_context(closing(Journal(out)))
        if afresh:
            _forget_mock(journal)
        records = _limit_records(config, journal)
        identity = (journal.fact("plant") or {}).get("identity")
        reserves = config.markets().reserves
        connection = Connection(config.scada, config.site(), dry_run, identity, records, reserves)
        stack.enter_context(closing(connection))
        api = Api(config, journal, status)
        stack.enter_context(endpoint(api, config.scada, out))
        while True:
            feed = Feed.of(config, journal)
            check_same_plant(journal, feed, plant_facts(config, feed) | {"dry_run": dry_run})
            with suppress(ClockPutRight):
                seconds = _run(Start(config, feed, journal, connection, status, stopped), api)
                feed.refresh(status.now or 0)
                return result_so_far(
                    journal, feed, seconds, partial(status.log, "unsettled", warning=True)
                )


def _run(start: Start, api: Api) -> Mapping[str, float] | None:
    """Until the period ends or a stop. Returns the seconds that each kind of decision took."""
    feed, status = start.feed, start.status
    try:
        found = start.reach()
    except Stopped:
        status.log("stopped", "Stopped, without having reached the plant.", warning=True)
        return None
    settled, period = start.begin(found)
    follower = start.follower(settled, period[0])
    desk = api.desk = LiveDesk(settled, feed, start.journal, follower, status)
    with suppress(Stopped), follower.running(), threadpool_limits(1):
        # A first reading closes the intervals that were open when the last run ended.
        follower.run_until(int(status.now or 0))
        run_events(feed.timeline, settled.stages(), period, desk, [(desk, desk)], since=desk.since)
    return desk.seconds


@contextmanager
def _failure_logged(status: Status) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        status.failed("refused" if isinstance(error, InputError) else "crashed", error)
        raise


def _limit_records(config: Config, journal: Journal) -> dict[str, LimitRecord]:
    if (kept := journal.fact("pv_limits")) is not None:
        return {unit: LimitRecord(**record) for unit, record in kept.items()}
    # A state of format 2 has only the limit on all inverters together.
    sent = (progress := journal.progress()) and progress.sent
    units = map(str, config.scada.units.inverters)
    return {unit: LimitRecord(safe_mw=[sent.pv_limit_mw]) for unit in units} if sent else {}


def _forget_mock(journal: Journal) -> None:
    if (journal.fact("plant") or {}).get("mock"):
        for day in journal.bid_days():
            for folder in ("bids", "traded", "waiting"):
                for path in (journal.path.parent / folder).glob(f"{day}*.csv"):
                    path.unlink()
        journal.clear()
