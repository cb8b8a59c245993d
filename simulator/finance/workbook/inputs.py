"""The sheet of inputs. A setting's cell is named after its key under `economics`."""

from collections.abc import Mapping, Sequence

from simulator.finance.income import Source
from simulator.finance.project import Project
from simulator.finance.workbook.formulas import Terms, label_of
from simulator.finance.workbook.sheet import Sheet

# By name: its label, in which ¤ is the currency, and its kind.
_SETTINGS = {
    "discount_rate": ("Discount rate", "rate"),
    "inflation": ("Inflation", "rate"),
    "in_nominal_money": ("Results and discount rate: 1 nominal, 0 real", "switch"),
    "income_factor": ("Factor on income that depends on prices or output", "amount"),
    "battery_p90_factor": ("Further factor in a P90 year, battery", "any"),
    "project_p90_factor": ("Further factor in a P90 year, whole project", "any"),
    "availability": ("Battery's availability", "rate"),
    "guaranteed_availability": ("Availability guaranteed under the toll", "rate"),
    "cost_per_kwh": ("Cells, ¤ per kWh", "amount"),
    "cost_per_kw": ("Inverter and connection, ¤ per kW", "amount"),
    "fixed_cost": ("Battery's fixed cost, ¤", "amount"),
    "running_cost_fraction": ("Battery's running cost a year", "rate"),
    "replacement_cost_fraction": ("Price of new cells over today's", "amount"),
    "plant_cost_per_kw": ("Plant, ¤ per kW", "amount"),
    "plant_running_cost_fraction": ("Plant's running cost a year", "rate"),
    "plant_fade": ("Plant's fade a year", "rate"),
    "tax_rate": ("Tax rate", "rate"),
    "depreciation_years": ("Depreciation, years", "years"),
    "debt_fraction": ("Loan over investment; with a target cover, at most", "rate"),
    "debt_rate": ("Interest rate", "rate"),
    "debt_years": ("Loan's term, years", "term"),
    "target_debt_cover": ("Target cover; 0 for an annuity", "amount"),
    "contracted_debt_cover": ("Target cover of contracted income; 0 for the same", "amount"),
    "replacement_reserve": ("Reserve for new cells: 1 yes, 0 no", "switch"),
}


def write_settings(sheet: Sheet, project: Project, p90: Mapping[str, float], currency: str) -> None:
    terms, battery = project.terms, project.battery
    values = dict(terms) | dict(terms.toll or ()) | dict(p90)
    values |= {
        "in_nominal_money": terms.nominal,
        "income_factor": 1,
        "debt_years": terms.loan_years,
    }
    values |= {"cost_per_kwh": battery.cost_per_kwh}
    values |= {"plant_running_cost_fraction": terms.plant_running_fraction}
    limits = {
        "rate": ("decimal", 0, 1),
        "amount": ("decimal", 0, 1e12),
        "any": ("decimal", -1e12, 1e12),
        "switch": ("integer", 0, 1),
        "years": ("integer", 1, 100),
        "term": ("integer", 1, terms.project_years),
    }
    sheet.heading("Inputs: change any shaded cell", ["Value"])
    for name, (label, kind) in _SETTINGS.items():
        if name in values and (project.plant_mw or not name.startswith("plant_")):
            style = {"rate": "percent", "any": "ratio"}.get(kind, "plain")
            sheet.line(label.replace("¤", currency), [values[name] or 0], style, shaded=True)
            sheet.book.define_name(name, f"={sheet.address(1)}")
            rule = dict(zip(("validate", "minimum", "maximum"), limits[kind], strict=True))
            sheet.cells.data_validation(sheet.row, 1, sheet.row, 1, rule | {"criteria": "between"})
    sheet.heading("As backtested: another size needs pvbess", [""])
    for name, label, value in (
        ("energy_mwh", "Battery, MWh", battery.energy_mwh),
        ("power_mw", "Battery, MW", battery.power_mw),
        ("plant_mw", "Plant, MW", project.plant_mw),
    ):
        if value:
            sheet.line(label, [value], "plain")
            sheet.book.define_name(name, f"={sheet.address(1)}")


def write_income(sheet: Sheet, project: Project, currency: str) -> dict[Source, Terms]:
    """The yearly inputs, the sources and their contracts' legs. Returns formulas that read them."""
    sources = [source for source in project.all_sources if source.per_year or source.legs]
    followed = [*{name: None for s in sources for leg in s.legs for name, _ in leg.floating}]
    _write_years(sheet, project)
    paths: dict[str, str] = {}
    for name in dict.fromkeys([*(source.name for source in sources), *followed]):
        paths[name], path = f"path{len(paths)}", project.paths.get(name, project.price_index**0)
        sheet.line(f"Path of {name}", path.tolist(), "percent", paths[name], shaded=True)
    sheet.heading("Income a year when new, besides any terms below", [currency, "Indexed: 1"])
    cells = {}
    for source in sources:
        rest = source.per_year - sum(float(leg.pays({})) for leg in source.legs)
        indexed = [source.name in project.terms.indexed] * bool(source.legs)
        sheet.line(label_of(source), [rest, *indexed], "money", shaded=True)
        cells[source] = sheet.address(1), sheet.address(2)
    if any(source.legs for source in sources):
        columns = ["Volume", "Fixed", "Never below 0", *followed]
        sheet.heading("Terms: volume × (fixed + each amount × its path)", columns)
    found = {}
    for source, (besides, is_indexed) in cells.items():
        paid, fixed = _write_legs(sheet, source, {n: paths[n] for n in followed}, is_indexed)
        found[source] = Terms(besides + paid, fixed, paths[source.name])
    return found


def _write_years(sheet: Sheet, project: Project) -> None:
    terms, cells = project.terms, project.cells
    rows = {
        "capacity": ("Capacity, the year's mean", cells.capacity),
        "replaced": ("Cells replaced", cells.replaced),
        "added": ("Cells added", cells.added),
        "unused": ("Life left in the last cells", cells.unused),
        "merchant": ("Part of the battery that trades for its owner", project.merchant),
    }
    if terms.toll:
        rows["tolled"] = "Toll in force", project.in_force(terms.toll)
    if terms.capacity_payment:
        rows["paid"] = "Capacity payment in force", project.in_force(terms.capacity_payment)
    sheet.heading("By year", range(terms.project_years + 1))
    for key, (label, values) in rows.items():
        sheet.line(label, values.tolist(), "percent", key, shaded=True)


def _write_legs(
    sheet: Sheet, source: Source, paths: Mapping[str, str], is_indexed: str
) -> Sequence[str]:
    """Returns formulas for what they add to a year's income, and for what they fix."""
    if not source.legs:
        return "", ""
    top = sheet.row + 1
    for leg in source.legs:
        amounts = [dict(leg.floating).get(name, 0.0) for name in paths]
        values = [leg.volume, leg.fixed, leg.one_sided, *amounts]
        sheet.line(label_of(source), values, "ratio", shaded=True)
    volume, fixed, one_sided, *floating = (sheet.address(1 + n, top) for n in range(len(values)))
    erosion = f"/IF({is_indexed},1,{{index}})"
    moved = (f"+{cells}*{{{key}}}" for key, cells in zip(paths.values(), floating, strict=True))
    bracket = f"({fixed}{erosion}{''.join(moved)})"
    paid = f"+SUMPRODUCT({volume}*{bracket}*(1-{one_sided}*({bracket}<0)))"
    return paid, f"SUMPRODUCT({volume},{fixed}){erosion}"
