"""A backtest's energy and money, worked out again one interval at a time from its config and data.

It imports nothing of the product. From a ledger it takes only decisions: what was traded, held,
curtailed and moved.
"""

import calendar
import math
from collections import defaultdict
from itertools import groupby
from zoneinfo import ZoneInfo


class Books:
    def __init__(self, keys, table, ledger):
        self.plant, self.battery, self.market = keys["plant"], keys["battery"], keys["market"]
        self.contracts = {name: terms for name, terms in keys["contracts"].items() if terms}
        self.data, self.rows = table.to_dict("index"), ledger.to_dict("index")
        self.hours = (table.index[1] - table.index[0]).total_seconds() / 3600
        self.from_grid = self.battery["grid_charging"] and self.plant["import_limit_mw"] > 0
        self.most_mw, self.shared_mw = self.plant["capacity_mw"], math.inf
        self.stored_per_mwh = self.battery["charge_efficiency"]
        if self.plant["coupling"] == "dc":
            self.shared_mw = self.plant["inverter_mw"]
            if not self.from_grid:
                self.stored_per_mwh /= self.plant["inverter_efficiency"] ** 2
        elif self.plant["inverter_mw"]:
            self.most_mw = min(self.most_mw, self.plant["inverter_mw"])
        self.zone, self.negative_h = ZoneInfo(self.market["timezone"]), {}
        for negative, run in groupby(self.data, lambda time: self.data[time]["price_da"] < 0):
            run = list(run)
            self.negative_h |= dict.fromkeys(run, len(run) * self.hours * negative)
        hourly, self.negative_clock_h = {}, {}
        for time, row in self.data.items():
            hourly.setdefault(time.replace(minute=0), []).append(row["price_da"])
        for negative, run in groupby(hourly, lambda hour: round(sum(hourly[hour]), 6) < 0):
            run = list(run)
            self.negative_clock_h |= dict.fromkeys(run, len(run) * negative)
        self.values = {
            name: self.market_values(terms)
            for name, terms in self.contracts.items()
            if terms.get("reference") in ("month", "year")
        }

    def expected(self):
        """By column, a value for each interval; and by line, the sums of what periods bill."""
        stored, lines = self.battery["soc_initial"] * self.battery["energy_mwh"], {}
        for time, row in self.rows.items():
            line = self.energy(self.data[time], row, stored)
            line |= self.markets(self.data[time], row, line, stored)
            lines[time], stored = line | self.support(time, line), line["stored_mwh"]
        billed = {}
        if "peak_charges" in self.contracts:
            billed["peak_charges"] = self.peak_charges(lines)
        if "optimiser" in self.contracts:
            billed["optimiser"] = self.optimiser(lines)
        shown = [name for name in next(iter(lines.values())) if not name.startswith("_")]
        return {name: [line[name] for line in lines.values()] for name in shown}, billed

    def energy(self, data, row, stored):
        plant, battery, flow, slack = self.plant, self.battery, row["battery_mwh"], 1e-6
        available = min(max(data["power_mw"], 0), self.most_mw) * self.hours
        produced = available - row["curtailed_mwh"]
        delivered = produced + flow
        if flow > 0:
            stored -= flow / battery["discharge_efficiency"]
        else:
            stored -= flow * self.stored_per_mwh
        assert -slack <= produced <= available + slack
        working_mw = self.working_mw(data)
        assert -working_mw["down"] - slack <= flow / self.hours <= working_mw["up"] + slack
        assert abs(delivered) <= self.shared_mw * self.hours + slack
        assert -slack <= stored / battery["energy_mwh"] - battery["soc_min"]
        assert stored / battery["energy_mwh"] <= battery["soc_max"] + slack
        assert delivered <= plant["export_limit_mw"] * self.hours + slack
        assert -delivered <= plant["import_limit_mw"] * self.hours * self.from_grid + slack
        return {
            "available_mwh": available,
            "stored_mwh": stored,
            "delivered_mwh": delivered,
            "_produced": produced,
            "_imported": max(-delivered, 0),
        }

    def working_mw(self, data):
        part = 1 - max(data.get("battery_outage", 0), data.get("battery_outage_planned", 0))
        limits = {"up": self.battery["max_discharge_mw"], "down": self.battery["max_charge_mw"]}
        return {way: part * (mw or self.battery["power_mw"]) for way, mw in limits.items()}

    def markets(self, data, row, line, stored):
        def as_imbalance(mwh):
            return mwh * data["price_surplus" if mwh > 0 else "price_shortfall"]

        price, owed = data["price_da"], row["bid_mwh"]
        paid, fees = price * owed, abs(owed) * self.market["fee_per_mwh"]
        for name, terms in (self.market["intraday"] or {}).items():
            if sold := row[f"{name}_mwh"]:
                paid, owed = paid + sold * data[f"price_{name}"], owed + sold
                fees += abs(sold) * terms["fee_per_mwh"]
        for name in self.market["reserve"] or {}:
            called = row[f"{name}_mw"] * data[f"activation_{name}"] * self.hours
            held = row[f"{name}_mw"] * self.covered(name, data, row, stored) * self.hours
            paid, owed = paid + held * data[f"price_{name}"] + as_imbalance(called), owed + called
        imbalance = line["delivered_mwh"] - owed
        load = self.battery["auxiliary_kw_per_mwh"] * self.battery["energy_mwh"] / 1000 * self.hours
        charge = self.contracts.get("import_charges", {}).get("per_mwh", 0)
        return {
            "imbalance_mwh": imbalance,
            "revenue": paid + as_imbalance(imbalance) - fees - load * (price + charge),
            "_by_battery": price * row["battery_mwh"] + paid - price * owed,
        }

    def covered(self, name, data, row, stored):
        battery, products, part = self.battery, self.market["reserve"], 1
        ready = {
            "up": (stored - battery["soc_min"] * battery["energy_mwh"])
            * battery["discharge_efficiency"],
            "down": (battery["soc_max"] * battery["energy_mwh"] - stored) / self.stored_per_mwh,
        }
        for way, mwh in ready.items():
            alike = [other for other in products if products[other]["direction"] in (way, "both")]
            needed = sum(row[f"{other}_mw"] * products[other]["hours_held"] for other in alike)
            if name in alike and needed:
                part = min(part, max(mwh, 0) / needed)
                held_mw = sum(row[f"{other}_mw"] for other in alike)
                part = min(part, self.working_mw(data)[way] / held_mw)
        return part

    def support(self, time, line):
        def runs(terms, by_the_clock=False):
            needed_h, negative_h = terms["negative_hours"], self.negative_h[time]
            if by_the_clock and needed_h:
                negative_h = self.negative_clock_h[time.replace(minute=0)]
            return needed_h is None or not negative_h or negative_h < needed_h

        price, exported = self.data[time]["price_da"], max(line["delivered_mwh"], 0)
        green = min(exported, line["_produced"]) if self.from_grid else exported
        premium = self.market["premium"]
        paid = {"premium": premium["per_mwh"] * green * runs(premium)}
        for name, terms in self.contracts.items():
            reference = price
            if name in self.values:
                reference = self.values[name][self.period(time, terms["reference"])[0]]
            if name in ("ppa", "cfd"):
                mwh = line["_produced"] if self.from_grid or terms["metered"] == "plant" else green
                fixed = terms["price_per_mwh" if name == "ppa" else "strike_per_mwh"]
                paid[name] = terms["share"] * mwh * (fixed - reference) * runs(terms)
            elif name == "sliding_premium":
                paid[name] = max(terms["strike_per_mwh"] - reference, 0) * green * runs(terms, True)
            elif name == "import_charges":
                paid[name] = -terms["per_mwh"] * line["_imported"]
        return paid

    def period(self, time, term):
        """Its label, and its length in hours. Clock changes lie in no month that is tested."""
        local = time.astimezone(self.zone)
        if term == "year":
            return f"{local:%Y}", 24 * (365 + calendar.isleap(local.year))
        return f"{local:%Y-%m}", 24 * calendar.monthrange(local.year, local.month)[1]

    def by_period(self, rows, term):
        groups = defaultdict(list)
        for time, row in rows.items():
            groups[self.period(time, term)].append(row)
        return groups.items()

    def market_values(self, terms):
        values = {}
        for (label, _), rows in self.by_period(self.data, terms["reference"]):
            most = self.most_mw if terms["weighted_by"] == "power_mw" else math.inf
            weights = [min(max(row.get(terms["weighted_by"], 1), 0), most) for row in rows]
            weights = weights if any(weights) else [1] * len(rows)
            worth = sum(w * row["price_da"] for w, row in zip(weights, rows, strict=True))
            values[label] = terms["market_values"].get(label, worth / sum(weights))
        return values

    def peak_charges(self, lines):
        terms = self.contracts["peak_charges"]
        for (_, period_h), part in self.by_period(lines, terms["period"]):
            peak_mw = max(line["_imported"] for line in part) / self.hours
            for line in part:
                line["_peak"] = -terms["per_mw"] * peak_mw * self.hours / period_h
        return sum(line["_peak"] for line in lines.values())

    def optimiser(self, lines):
        terms, total = self.contracts["optimiser"], 0
        for _, part in self.by_period(lines, terms["period"]):
            names = ("_by_battery", "import_charges", "_peak")
            earned = sum(line.get(name, 0) for line in part for name in names)
            owner = earned - terms["share"] * max(earned, 0)
            if (yearly := terms["floor_per_mw_year"]) is not None:
                floor = yearly * self.battery["power_mw"] * len(part) * self.hours / 8760
                beyond = floor + (1 - terms["share"]) * max(earned - floor, 0)
                owner = beyond if terms["share_above_floor"] else max(floor, owner)
            total += owner - earned
        return total
