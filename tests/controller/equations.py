"""docs/methods.md as a mixed-integer programme. It imports nothing of pvbess, on purpose.

A `case` is a namespace of plain numbers, and of arrays with a column an interval of one hour.
"""

import cvxpy as cp
import numpy as np

PENALTY = 1e5


def hinges(case, n):
    """Depths h and rates r, from the cost of a cycle."""
    usable = case.high - case.low
    n = n if case.exponent > 1 else 1
    depths = usable * (np.arange(n + 1) / n) ** (2 / case.exponent)
    costs = case.cycle_cost * (depths / case.energy) ** case.exponent
    return depths[:-1], np.diff(np.diff(costs) / np.diff(depths), prepend=0) / 2


def held(case, mw):
    """U, N, H↑ and H↓ of eq. 4, from each product's MW by interval."""

    def total(way, by_hours):
        parts = (
            m * (p.hours if by_hours else 1)
            for p, m in zip(case.products, mw, strict=True)
            if p.way in (way, "both")
        )
        return sum(parts, np.zeros(len(case.load)))

    return total("up", False), total("down", False), total("up", True), total("down", True)


def site(case, available, revenue, lowest_price, mw, *, n=1, slope=None, concave=True, binary=True):
    """Eq. 2 in one scenario: its objective without P·o, the sum of o, its constraints, and e.

    `revenue` gives the markets' part of R, and `mw` may hold variables. Unless `concave`, β is
    zero, as it is for the true plant.
    """
    steps, net = len(available), available - case.load
    x, y, u, below, above = (cp.Variable(steps, nonneg=True) for _ in range(5))
    charging = cp.Variable(steps, boolean=binary)
    e = case.opening + cp.cumsum(x - y)
    g = u + case.eta_d * y - x / case.eta_c - case.load

    up, down, up_mwh, down_mwh = held(case, mw)
    imports = case.import_limit if case.grid_charging else np.minimum(case.import_limit, case.load)
    least, most, power = down - imports, case.export_limit - up, case.power * case.in_service
    fixed = isinstance(up + down, np.ndarray)
    room = most if fixed else case.export_limit

    depths, rates = hinges(case, n)
    s = case.on_export * (np.minimum(available / case.power, 1) if case.grid_charging else 1)
    a, b = rates[0], rates[0] + case.eta_d * s * case.grid_charging
    lowest_price = lowest_price + s
    burn = np.maximum(-lowest_price * (1 / case.eta_c - case.eta_d) - a - b, 0) * concave
    spare = np.maximum(net - room, 0) * (lowest_price + case.on_output >= 0)
    spare = available if case.curtails else spare
    rules = [
        x <= 100 * charging,
        y <= 100 * (1 - charging),
        x / case.eta_c <= (np.maximum(power - down, 0) if fixed else power - down),
        case.eta_d * y <= (np.maximum(power - up, 0) if fixed else power - up),
        case.eta_d * y <= np.maximum(room - net, 0),
        u <= available,
        u >= available - spare,
        g >= (np.minimum(least, net) if fixed else least),
        g <= (np.maximum(most, net - spare) if fixed else most),
        e >= min(case.low, case.opening),
        e <= max(case.high, case.opening),
        below >= case.low + up_mwh / case.eta_d - e,
        above >= e - (case.high - case.eta_c * down_mwh),
    ]
    if steps > 1:
        rules += [below[:-1] >= (case.low + up_mwh / case.eta_d)[1:] - e[:-1]]
        rules += [above[:-1] >= e[:-1] - (case.high - case.eta_c * down_mwh)[1:]]
    if case.cap is not None:
        rules.append(cp.sum(y) <= case.cap)

    money = revenue(g) + cp.multiply(s, g) + cp.multiply(case.on_output, u)
    money -= a * x + cp.multiply(b + burn, y)
    if case.import_charge:
        money -= cp.multiply(np.maximum(case.import_charge - s, 0), cp.neg(g))
    objective = cp.sum(money)
    for depth, rate in zip(depths[1:], rates[1:], strict=True):
        z = cp.Variable(steps + 1)
        rules.append(cp.abs(z - cp.hstack([case.opening, e])) <= depth / 2)
        objective -= rate * cp.sum(cp.abs(cp.diff(z)))
    first, second, knee = case.worth
    objective += cp.minimum(first * e[-1], first * knee + second * (e[-1] - knee))
    objective += (slope or 0) * (e[-1] - case.low)
    return objective, cp.sum(below + above), rules, e


def imbalance(surplus, shortfall, position):
    return lambda g: cp.minimum(
        cp.multiply(surplus, g - position), cp.multiply(shortfall, g - position)
    )


def best(objective, rules):
    programme = cp.Problem(cp.Maximize(objective), rules)
    with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by zero.
        programme.solve(cp.HIGHS, mip_rel_gap=1e-9)
    assert programme.status == cp.OPTIMAL
    return programme.value


def dispatch(case, penalty, n=1, concave=True, levels=None):
    """The mean of eq. 2 over the scenarios, with one first move. `levels` fix e in each."""
    total, rules, first = 0, [], cp.Variable()
    for k, (weight, available) in enumerate(zip(case.weights, case.available, strict=True)):
        surplus, shortfall = case.price[k] - case.below, case.price[k] + case.above
        revenue = imbalance(surplus, shortfall, case.position)
        money, outside, own, e = site(
            case, available, revenue, surplus, case.mw, n=n, concave=concave
        )
        total += weight * (money - penalty * outside)
        rules += [*own, e[0] == first] if levels is None else [*own, cp.abs(e - levels[k]) <= 1e-7]
    return best(total, rules)


def reserve(case, pay, whole_lots, given=None):
    """Eq. 7 in the first scenario, for blocks of two hours. `given` fixes the MW."""
    steps, price = len(case.load), case.price[0]
    lots = cp.Variable((len(case.products), steps // 2), integer=whole_lots)
    mw = [
        p.lot * lots[i] @ np.kron(np.eye(steps // 2), np.ones(2))
        for i, p in enumerate(case.products)
    ]
    revenue = imbalance(price, price, 0)
    money, outside, rules, _ = site(case, case.available[0], revenue, price, mw)
    _, _, up_mwh, down_mwh = held(case, mw)
    rules += [lots >= 0, outside <= 0, case.opening >= case.low + up_mwh[0] / case.eta_d]
    rules += [case.opening <= case.high - case.eta_c * down_mwh[0]]
    for way in ("up", "down"):
        alike = [(p, m) for p, m in zip(case.products, mw, strict=True) if p.way in (way, "both")]
        if alike:
            rules.append(sum(p.factor * m for p, m in alike) <= case.power)
            limit = case.export_limit if way == "up" else case.import_limit * case.grid_charging
            rules.append(sum(m for _, m in alike) <= limit)
    if given is not None:
        rules += [cp.abs(m - fixed) <= 1e-7 for m, fixed in zip(mw, given, strict=True)]
    return best(money + sum(each @ m for each, m in zip(pay, mw, strict=True)), rules)


def bid(case, sigma, fee, weight, level, sold=None):
    """Eqs. 5 and 6 for a day-ahead auction with a knot at each price. `sold` fixes every q.

    It leaves x·y = 0 to β, which the smaller programmes show to be enough.
    """
    count, steps = case.price.shape
    q = cp.Variable((count, steps)) if sold is None else sold
    low, high = np.quantile(case.available, [0.02, 0.98], axis=0)
    late = case.price[:, -6:].mean(axis=1)
    profits, rules = [], []
    for k, (price, available) in enumerate(zip(case.price, case.available, strict=True)):
        surplus, shortfall = price - case.below - 0.1 * sigma, price + case.above + 0.1 * sigma

        def revenue(g, k=k, surplus=surplus, shortfall=shortfall, available=available):
            unbacked = cp.pos(g - q[k] - (available - low).clip(0))
            unbacked += cp.pos(q[k] - g - (high - available).clip(0))
            return imbalance(surplus, shortfall, q[k])(g) - sigma * unbacked

        slope = 0.7 * (late[k] - case.weights @ late)
        money, outside, own, _ = site(
            case, available, revenue, surplus - sigma, [], n=3, slope=slope, binary=False
        )
        profits.append(money - PENALTY * outside + price @ q[k] - fee * cp.norm1(q[k]))
        rules += own
    if sold is None:
        for k in range(count):
            rules += [
                q[k, cheaper] <= q[j, cheaper]
                for j in range(count)
                if j != k and len(cheaper := np.flatnonzero(case.price[k] <= case.price[j]))
            ]
            rules += [q[k] >= -np.minimum(case.import_limit * case.grid_charging, case.power)]
            rules += [
                q[k] <= np.minimum(case.export_limit, case.available.max(axis=0) + case.power)
            ]
    zeta, profits = cp.Variable(), cp.hstack(profits)
    tail = zeta - case.weights @ cp.pos(zeta - profits) / (1 - level)
    return best((1 - weight) * case.weights @ profits + weight * tail, rules)
