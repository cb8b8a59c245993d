"""A price's unit is converted or refused, and never dropped."""

from contextlib import nullcontext

import pytest

from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data.sources import Roles, load_table


@pytest.fixture(params=["layout", "source"])
def price(request, tmp_path):
    def price(written, currency, **keys):
        path = tmp_path / "p.csv"
        rows = [f"2024-01-01T0{hour}:00Z;10.48" for hour in range(3)]
        path.write_text("\n".join([f"time;price_da ({written})", *rows]), encoding="utf-8")
        whole = request.param == "layout" and not keys
        data = str(path) if whole else {"price_da": {"file": str(path), **keys}}
        return load_table(load_config({"data": data}).data, "UTC", currency)[0]["price_da"].iloc[0]

    return price


@pytest.mark.parametrize(
    ("unit", "currency", "per_mwh"),
    [
        ("円/kWh", "JPY", 10480),
        ("Rs./MWh", "INR", 10.48),
        ("R$/MWh", "BRL", 10.48),
        ("Rs", "INR", 10.48),
    ],
)
def test_a_foreign_unit_is_converted_and_never_booked_as_euros(price, unit, currency, per_mwh):
    assert price(unit, currency) == pytest.approx(per_mwh)
    with pytest.raises(InputError, match=f"is in {currency}, but market.currency is EUR"):
        price(unit, "EUR")


@pytest.mark.parametrize("unit", ["paise/kWh", "₱/MWh", "kEUR/MWh", "EUR/GJ", "ct", "EUR/MW", "₫"])
def test_a_unit_that_is_not_understood_is_refused_until_it_is_given(price, unit):
    with pytest.raises(InputError, match=r"not understood.*`unit: EUR/MWh` under data.price_da"):
        price(unit, "EUR")
    assert price(unit, "EUR", unit="ct/kWh") == pytest.approx(104.8)


@pytest.mark.parametrize(("title", "refused"), [("Yield in kWh", False), ("In sen/kWh", True)])
def test_a_title_counts_only_if_it_names_a_rate(tmp_path, title, refused):
    path = tmp_path / "p.csv"
    path.write_text(f"{title}\n\ntime;price_da\n2024-01-01T00:00Z;5\n2024-01-01T01:00Z;6")
    with pytest.raises(InputError, match="not understood") if refused else nullcontext():
        assert load_table(path, "UTC")[0]["price_da"].tolist() == [5, 6]


def quarter_hours(tmp_path, header):
    path = tmp_path / "p.csv"
    path.write_text(f"time;{header}\n2024-01-01T00:00Z;80\n2024-01-01T00:15Z;60")
    return path


def test_an_energy_price_given_per_mw_is_not_spread_over_its_quarter_hour(tmp_path):
    source = {"file": str(quarter_hours(tmp_path, "spot")), "unit": "EUR/MW"}
    table, notes = load_table(load_config({"data": {"price_da": source}}).data, "UTC")
    assert table["price_da"].tolist() == [80, 60]
    assert "taken to mean EUR/MWh" in notes[0]


def test_the_price_of_called_energy_needs_a_unit_that_is_understood(tmp_path):
    path = quarter_hours(tmp_path, "price_afrr_energy (kEUR/MWh)")
    with pytest.raises(InputError, match="not understood"):
        load_table(path, "UTC", roles=Roles(reserves=["afrr"]))
