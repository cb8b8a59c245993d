"""The workbook: a summary, the inputs, and a sheet of years for the battery and for the project."""

import io
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from statistics import fmean

import xlsxwriter

from simulator.finance.appraisal import Appraisal
from simulator.finance.discounting import irr
from simulator.finance.project import Project
from simulator.finance.workbook.formulas import Row, sections
from simulator.finance.workbook.inputs import write_income, write_settings
from simulator.finance.workbook.sheet import Cells, Sheet

WORKBOOK = "finance.xlsx"


def workbook(
    battery: Appraisal, whole: Appraisal | None, currency: str, notes: Sequence[str]
) -> bytes:
    """Of a battery and, if the plant has a price, of the `whole` project."""
    file, cases = io.BytesIO(), {"Battery": battery} | ({"Project": whole} if whole else {})
    widest = (whole or battery).project
    p90 = {
        name: (f"{name.lower()}_p90_factor", bad_year.income_factor)
        for name, case in cases.items()
        if (bad_year := case.bad_year)
    }
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # The same run gives the same bytes.
        summary, inputs = Sheet(book, "Summary"), Sheet(book, "Inputs")
        write_settings(inputs, widest, dict(p90.values()), currency)
        terms, results = write_income(inputs, widest, currency), []
        for name, case in cases.items():
            sheet, rows = Sheet(book, name), sections(case.project, terms, p90.get(name))
            _write_years(sheet, inputs, rows, currency)
            cells = sheet.seen_from(summary, 0, widest.terms.project_years)
            results.append(list(_results(case.project, rows, cells)))
        summary.heading(f"Results, {currency}", ["Battery", "Whole project"][: len(cases)])
        for row in zip(*results, strict=True):
            label, style, *_ = row[0]
            summary.line(label, [result[2:] for result in row], style)
        summary.heading("The battery's gain by price year", ["Gain", "Weight, %"])
        for year, weight, alike in zip(
            battery.years, battery.weights, battery.by_year, strict=True
        ):
            summary.line(year.label, [alike.gain_per_year, 100 * weight], "money")
        summary.heading("As pvbess found it, before any input was changed", ["", "", ""])
        for note in notes:
            summary.note(note)
    return file.getvalue()


def _write_years(sheet: Sheet, inputs: Sheet, rows: dict[str, list[Row]], currency: str) -> None:
    last = len(next(iter(rows.values()))[0].values) - 1
    sheet.heading(f"Nominal {currency}, by year", range(last + 1), "year")
    sheet.cells.freeze_panes(1, 1)
    # A formula may read a later row, so all have their places first. A heading takes two rows.
    place = sheet.row
    for section in rows.values():
        sheet.rows |= {row.key: place + 3 + n for n, row in enumerate(section)}
        place += 2 + len(section)
    views = [
        inputs.seen_from(sheet, year, last) | sheet.seen_from(sheet, year, last)
        for year in range(last + 1)
    ]
    for title, section in rows.items():
        sheet.heading(title, [""] * (last + 1))
        for row in section:
            between = [row.formula] * (last - 1)
            formulas = [row.first or row.formula, *between, row.last or row.formula]
            written = map(str.format_map, formulas, views)
            sheet.line(row.label, list(zip(written, row.values.tolist(), strict=True)), row.style)


def _results(
    project: Project, rows: dict[str, list[Row]], cells: dict[str, Cells]
) -> Iterator[tuple[str, str, str, float | str]]:
    """Each has a label, a style, a formula and its value."""
    values = {row.key: row.values for section in rows.values() for row in section}
    yield "Investment", "money", f"{cells['bought']:first}", project.investment
    for key, npv_label, irr_label in (
        ("before_tax", "NPV before tax and debt", "IRR before tax and debt"),
        ("after_tax", "NPV after tax", "IRR after tax"),
        ("equity", "", "Equity IRR"),
    ):
        row, rate = cells[key], irr(values[key])
        if npv_label:
            formula = f"{row:first}+NPV(discount_rate,{row:later})"
            yield npv_label, "money", formula, project.present_value(values[key])
        formula = f'IFERROR(IRR({row:all},{0.05 if math.isnan(rate) else round(rate, 3)}),"none")'
        yield irr_label, "percent", formula, "none" if math.isnan(rate) else rate
    yield "Loan", "money", f"{cells['loan']:first}", float(values["loan"][0])
    for key, label, function, summed in (
        ("cover", "Lowest debt cover", "MIN", min),
        ("cover", "Mean debt cover", "AVERAGE", fmean),
        ("cover_p90", "Lowest debt cover in a P90 year", "MIN", min),
    ):
        if key in values:
            due = [cover for cover in values[key].tolist() if not math.isnan(cover)]
            formula = f'IF(COUNT({cells[key]:all})>0,{function}({cells[key]:all}),"none")'
            yield label, "ratio", formula, summed(due) if due else "none"
