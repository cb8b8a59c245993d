import math

from simulator.wording import counted, money, number, percent, rough


def test_numbers_read_well():
    assert number(-1234.5678, 1) == "−1,234.6"
    assert number(-0.2) == number(0.2, signed=True) == "0"
    assert money(12.6, "DKK", signed=True) == "+13 DKK"
    assert percent(0.0712) == "7.1 %"
    assert money(math.nan, "EUR") == percent(None) == number(math.inf) == "–"
    assert [counted(n, "day") for n in (1, 2)] == ["1 day", "2 days"]


def test_rough_numbers_keep_three_digits():
    values = (392_742, -1_598_896, 999_600, 97_951, 12.3, 2e9)
    assert [*map(rough, values)] == ["393k", "−1.60M", "1.00M", "98.0k", "12", "2.00bn"]
