"""Day-ahead price errors on the open benchmark of Lago, Marcjasz, De Schutter and Weron (2021).

Run: python -m benchmarks.epf [de] [fr]. It needs the reference data in ../shared.
"""

import argparse
import time
from datetime import timedelta

import pandas as pd

from benchmarks.common import DATA
from simulator.config.loading import load_config
from simulator.studies.forecast_skill import issue_forecasts

TEST_DAYS = 728


def table_of(market: str) -> pd.DataFrame:
    """Every day of the benchmark has 24 local hours, so its clock is read as UTC."""
    table = pd.read_csv(DATA / f"epf_{market}.csv")
    return table.assign(time=pd.to_datetime(table.pop("local_time"), utc=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", default=["de", "fr"], metavar="de|fr")
    published = pd.read_csv(DATA / "epf_published_mae.csv", index_col=["market", "model"])["mae"]
    print("market    MAE   RMSE   rMAE  coverage  LEAR ensemble  best published  CPU s")
    for market in parser.parse_args().markets:
        table, started = table_of(market), time.process_time()
        last = table["time"].iloc[-1].date()
        period = {"start": last - timedelta(days=TEST_DAYS - 1), "end": last}
        scores = issue_forecasts(load_config({"period": period}), table).figures["scores"][
            "price_da"
        ]
        theirs = published[market.upper()]
        print(
            f"{market:6} {scores['mae']:6.3f} {scores['rmse']:6.2f} {1 - scores['skill']:6.3f} "
            f"{scores['coverage_80']:9.3f} {theirs['LEAR Ensemble']:14.3f} {theirs.min():15.3f} "
            f"{time.process_time() - started:6.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
