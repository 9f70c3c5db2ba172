"""Random two-stage problems, and a plain second way to solve them."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from speedcs_components.lp.solver import Entries, SparseProblem
from speedcs_components.stochastic.problem import Entry, TwoStageProblem

INF = np.inf


def random_problem(seed, integers=False, scenarios=None):
    """Every kind of number may be random. Some of these are infeasible, and some unbounded."""
    rng = np.random.default_rng(seed)
    first, second, rows = rng.integers(1, 4), rng.integers(2, 6), rng.integers(2, 6)
    width, count = first + second, scenarios or rng.integers(1, 7)
    matrix = rng.integers(-3, 5, (rows, width)) * (rng.random((rows, width)) < 0.7) * 1.0
    matrix[0, first:] = 0
    ub = np.where(rng.random(width) < 0.6, rng.integers(2, 12, width), INF)
    lb = np.where(rng.random(width) < 0.2, -INF, -1.0)
    sides, kinds = matrix @ rng.uniform(0, 2, width), rng.choice(3, rows, p=[0.45, 0.45, 0.1])
    types = np.zeros(width, int)
    types[:first] = integers & (rng.random(first) < 0.8)
    core = SparseProblem(
        *(rng.integers(-4, 6, width) * 1.0, lb, ub, types),
        *(np.where(kinds == 0, -INF, sides), np.where(kinds == 1, INF, sides)),
        Entries.by_column(*sparse.find(matrix)),
        maximise=bool(seed % 2),
        offset=3.0,
    )
    places = {Entry("offset"): 3.0} if rng.random() < 0.3 else {}
    for column in range(width):
        places[Entry("cost", column=column)] = core.cost[column]
        if ub[column] < INF:
            places[Entry("ub", column=column)] = ub[column]
        row = int(rng.integers(1, rows))
        places[Entry("matrix", row, column)] = matrix[row, column]
    for row in np.flatnonzero(kinds[1:] < 2) + 1:
        places[Entry("row_lower" if kinds[row] else "row_upper", int(row))] = sides[row]
    entries = [entry for entry in places if rng.random() < 0.45]
    values = [places[entry] for entry in entries] + rng.integers(-4, 5, (count, len(entries))) / 4
    return TwoStageProblem(core, np.arange(first), entries, values, rng.dirichlet([2] * count))


def by_scenario_copies(problem, plan=None, risk=None):
    """The status and optimum, from a copy of the whole problem for each scenario."""
    core, count, width = problem.core, len(problem), len(problem.core.cost)
    parts = {
        name: [] for name in ("cost", "lb", "ub", "row_lower", "row_upper", "matrix", "offset")
    }
    for values in problem.values:
        copy = {name: np.array(getattr(core, name), float) for name in parts if name != "matrix"}
        copy["matrix"] = np.zeros((len(core.row_lower), width))
        copy["matrix"][core.matrix.rows, core.matrix.columns] = core.matrix.values
        for (part, row, column), value in zip(problem.entries, values, strict=True):
            at = {"matrix": (row, column), "offset": ()}.get(part, max(row, column))
            copy[part][at] = value
        for name, found in copy.items():
            parts[name].append(found)
    # After the copies come a threshold, and each scenario's excess over it.
    weight, level = (risk.weight, risk.level) if risk else (0, 0)
    p, sign, extra = problem.probabilities, core.sign, count + 1
    costs, offsets = sign * np.array(parts["cost"]), sign * np.array(parts["offset"])
    cost = np.r_[((1 - weight) * p[:, None] * costs).ravel(), weight, weight * p / (1 - level)]
    same = np.kron(np.eye(count)[1:] - np.eye(count)[:1], np.eye(width)[problem.first])
    excess = np.c_[-sparse.block_diag(costs[:, None]).toarray(), np.ones(count), np.eye(count)]
    blocks = sparse.block_diag(parts["matrix"]).toarray()
    rows = [
        (
            np.pad(blocks, ((0, 0), (0, extra))),
            *(np.ravel(parts[f"row_{s}"]) for s in ("lower", "upper")),
        ),
        (np.pad(same, ((0, 0), (0, extra))), 0, 0),
        (excess, offsets, INF),
    ]
    if plan is not None:
        rows.append((np.eye(len(cost))[problem.first], plan - 1e-9, plan + 1e-9))
    settings = {
        "constraints": [LinearConstraint(*row) for row in rows if len(row[0])],
        "integrality": np.r_[np.tile(core.types, count), np.zeros(extra)],
        "options": {"mip_rel_gap": 0, "presolve": False},
    }
    lb, ub = (
        np.r_[np.ravel(parts["lb"]), -INF, [0] * count],
        np.r_[np.ravel(parts["ub"]), [INF] * extra],
    )
    if milp(0 * cost, bounds=Bounds(lb, ub), **settings).status != 0:
        return "infeasible", None
    relaxed = milp(cost, bounds=Bounds(lb, ub), **{**settings, "integrality": None})
    if relaxed.status != 0:
        return "unbounded", None
    found = milp(cost, bounds=Bounds(lb, ub), **settings)
    return "optimal", sign * (found.fun + (1 - weight) * p @ offsets)


NEWSVENDOR = {
    "cor": """NAME news
OBJSENSE
 MAX
ROWS
 N profit
 L room
 L stock
 L market
COLUMNS
 buy profit -1 room 1
 buy stock -1
 sell profit 4 stock 1
 sell market 1
RHS
 rhs room 200 market 50
BOUNDS
 UP bnd sell 500
ENDATA
""",
    "tim": "TIME news\nPERIODS\n buy room NOW\n sell stock LATER\nENDATA\n",
}


def write_newsvendor(folder, stoch, **others):
    """Buy at 1 and sell at 4. `stoch` is the stoch file's sections."""
    for suffix, text in {**NEWSVENDOR, "sto": f"STOCH news\n{stoch}\nENDATA\n", **others}.items():
        if text is not None:
            (folder / f"news.{suffix}").write_text(text)
    return folder / "news.cor"
