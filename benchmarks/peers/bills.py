"""Runs in PySAM's environment: monthly bills by Utilityrate5, for the tariffs on standard input."""

import json
import sys
from contextlib import redirect_stdout
from typing import Any


def monthly_bills(tariff: dict[str, Any], import_kw: list[float]) -> list[float]:
    from PySAM import Utilityrate5, UtilityRateTools

    # Its converter knows only the newer keys, in lower case, and takes net metering for granted.
    keys = {"dgrules": "Net Billing Instantaneous"} | {k.lower(): v for k, v in tariff.items()}
    if "fixedmonthlycharge" in keys:
        keys |= {"fixedchargefirstmeter": keys["fixedmonthlycharge"], "fixedchargeunits": "$/month"}
    rates = UtilityRateTools.URDBv8_to_ElectricityRates(keys)
    for month in rates.get("ur_billing_demand_lookback_percentages", ()):
        month[1] = (
            1  # As converted, a ratchet would bill the months before and not the month's own.
        )
    model = Utilityrate5.new()
    model.assign(
        {
            "ElectricityRates": rates
            | {"rate_escalation": [0], "ur_yearzero_usage_peaks": [0] * 12},
            "Lifetime": {
                "analysis_period": 1,
                "inflation_rate": 0,
                "system_use_lifetime_output": 0,
            },
            "SystemOutput": {"gen": [max(-kw, 0) for kw in import_kw], "degradation": [0]},
            "Load": {"load": [max(kw, 0) for kw in import_kw]},
        }
    )
    model.execute()
    return list(model.Outputs.year1_monthly_utility_bill_w_sys)


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        bills = [monthly_bills(*request) for request in json.load(sys.stdin)]
    print(json.dumps(bills))
