"""LibreOffice, given only the formulas and the inputs, comes to our figures."""

import io
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from pytest import approx

from controller.plant.battery import Battery
from simulator.config.economics import EconomicsSection
from simulator.finance.appraisal import Appraisal, PriceYear
from simulator.finance.income import Leg, Source
from simulator.finance.project import Project
from simulator.finance.workbook.build import workbook

RISKY = '=HYPERLINK("http://127.0.0.1","x")'
FULL = {
    "cost_per_kw": 100,
    "availability": 0.97,
    "augment_below": 0.9,
    "income_path": {
        "day_ahead": [1, 1.2, 0.6],
        "reserve": [1, 0.5],
        "sliding_premium": [1] * 9 + [0],
    },
    "toll": {"per_mw_year": 90_000, "share": 0.5, "years": 5, "guaranteed_availability": 0.98},
    "capacity_payment": {"per_mw_year": 40_000, "share": 0.2},
    "plant_cost_per_kw": 600,
    "tax_rate": 0.3,
    "inflation": 0.02,
    "indexed": "capacity_payment",
    "debt_fraction": 0.8,
    "debt_years": 15,
    "target_debt_cover": 1.8,
    "contracted_debt_cover": 1.2,
}
CHANGES = [
    {},
    {"discount_rate": 0.09, "debt_rate": 0.08, "tax_rate": 0.2, "inflation": 0.04},
    {"target_debt_cover": 0, "debt_years": 12, "depreciation_years": 25, "in_nominal_money": 1},
    {"cost_per_kwh": 90, "plant_fade": 0.01, "availability": 0.99, "replacement_reserve": 0},
    {"debt_fraction": 0.2, "cost_per_kw": 150, "fixed_cost": 1e4, "plant_cost_per_kw": 500},
]
RESULTS = {
    "NPV before tax and debt": "npv",
    "IRR before tax and debt": "irr",
    "NPV after tax": "npv_after_tax",
    "Equity IRR": "equity_irr",
    "Loan": "loan",
    "Lowest debt cover": "lowest_debt_cover",
    "Mean debt cover": "mean_debt_cover",
}


def appraisals(terms, changes=None):
    """Of a battery and its whole project, in two price years. `changes` go by a cell's name."""
    changes = dict(changes or {})
    battery = Battery(2, 1, cost_per_kwh=changes.pop("cost_per_kwh", 120))
    changes["nominal"] = changes.pop("in_nominal_money", False)
    if changes.get("target_debt_cover") == 0:
        changes |= {"target_debt_cover": None, "contracted_debt_cover": None}
    design = Project(battery, EconomicsSection(**terms | changes))
    own, whole = [], []
    for label, value in (("2023", 50.0), (RISKY, 70.0)):
        premium = Leg(3000, 60, (("day_ahead", -value),), one_sided=True)
        sources = [Source("day_ahead", 1500 * value), Source("fcr", 30_000, "reserve")]
        sources.append(
            Source("auxiliary", -2000, legs=(Leg(-1800, 0, (("day_ahead", 1),)),), basis="flat")
        )
        plant = [
            Source("day_ahead", 3000 * value, basis="plant"),
            Source("sliding_premium", 3000 * max(60 - value, 0), legs=(premium,), basis="plant"),
        ]
        daily = {source.name: np.full(3, source.per_year / 365) for source in sources}
        own.append(PriceYear(label, 1, sources, daily, 0.08))
        whole.append(own[-1]._replace(sources=[*plant, *sources]))
    is_priced = "plant_cost_per_kw" in terms
    return Appraisal(design, own), Appraisal(
        replace(design, plant_mw=2.5), whole
    ) if is_priced else None


def written(terms):
    return workbook(*appraisals(terms), RISKY, [RISKY])


@pytest.fixture(scope="module")
def recalculated(tmp_path_factory):
    if not (program := shutil.which("soffice")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no soffice on PATH")
    folder, full = tmp_path_factory.mktemp("books"), written(FULL)
    books = [(full, changes) for changes in CHANGES]
    books += [(written({}), {}), (written({"project_years": 1, "debt_fraction": 0.5}), {})]
    for number, (content, changes) in enumerate(books):
        # openpyxl keeps the formulas and drops our values.
        book = openpyxl.load_workbook(io.BytesIO(content))
        for name, value in changes.items():
            ((sheet, cell),) = book.defined_names[name].destinations
            book[sheet][cell] = value
        book.save(folder / f"{number}.xlsx")
    command = [program, f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "xlsx", "--outdir", folder / "done", *folder.glob("*.xlsx")]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return [
        (content, openpyxl.load_workbook(folder / f"done/{number}.xlsx", data_only=True))
        for number, (content, _) in enumerate(books)
    ]


@pytest.mark.parametrize("number", range(len(CHANGES)))
def test_the_results_follow_a_changed_input(recalculated, number):
    rows = {row[0]: row[1:3] for row in recalculated[number][1]["Summary"].values}
    for column, appraisal in enumerate(appraisals(FULL, CHANGES[number])):
        ours = appraisal.figures()
        assert {label: rows[label][column] for label in RESULTS} == approx(
            {label: ours[key] for label, key in RESULTS.items()}, rel=1e-6
        )


@pytest.mark.parametrize("number", [0, -2, -1])
def test_every_stored_value_is_what_its_formula_gives(recalculated, number):
    content, theirs = recalculated[number]
    for sheet in openpyxl.load_workbook(io.BytesIO(content), data_only=True):
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            ours, found = cell.value or 0, theirs[sheet.title][cell.coordinate].value or 0
            assert found == (ours if isinstance(ours, str) else approx(ours, abs=1e-5)), cell


def test_results_are_formulas_and_users_text_stays_text():
    book = openpyxl.load_workbook(io.BytesIO(content := written(FULL)))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    risky = [cell.data_type for cell in cells if "HYPERLINK" in str(cell.value)]
    assert len(risky) > 5 and set(risky) == {"s"}
    for name in ("Battery", "Project"):
        assert not any(
            isinstance(cell.value, int | float) for row in book[name]["B2:V99"] for cell in row
        )
    assert content == written(FULL)
