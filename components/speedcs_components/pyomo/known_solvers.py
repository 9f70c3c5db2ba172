"""What differs between the solvers that Pyomo calls: options, abilities and installation."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Traits:
    """The facts about one solver. The defaults are for a solver that is not known."""

    #: How to install it.
    advice: str = "Install it, and put its program on PATH or its package in this environment"
    integers: bool = True
    nonlinear: bool = True
    special_ordered_sets: bool = True
    #: Whether it reports local optima, with duals that are only close to exact.
    local: bool = True
    #: The names of its options for the time limit and the relative gap.
    time_option: str | None = None
    gap_option: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Tighter tolerances, for a second try.
    strict: Mapping[str, Any] = field(default_factory=dict)


def _install_advice(debian: str | None, conda: str, brew: str) -> str:
    ways = [f"`apt install {debian}`"] if debian else []
    ways += [f"`conda install -c conda-forge {conda}`", f"`brew install {brew}`"]
    return f"Install it with {', '.join(ways[:-1])} or {ways[-1]}, and put it on PATH"


_KNOWN = {
    "glpk": Traits(
        _install_advice("glpk-utils", "glpk", "glpk"),
        special_ordered_sets=False,
        nonlinear=False,
        local=False,
        time_option="tmlim",
        gap_option="mipgap",
        strict={"xcheck": None, "nopresol": None},
    ),
    "cbc": Traits(
        _install_advice("coinor-cbc", "coincbc", "cbc"),
        nonlinear=False,
        local=False,
        time_option="sec",
        gap_option="ratioGap",
        # By default CBC ignores solutions that are better by less than 1e-5.
        options={"increment": 1e-7},
        strict={"integerTolerance": 1e-9, "primalTolerance": 1e-9, "dualTolerance": 1e-9},
    ),
    "ipopt": Traits(
        _install_advice(None, "ipopt", "ipopt"),
        integers=False,
        time_option="max_wall_time",
        strict={"tol": 1e-10, "constr_viol_tol": 1e-8, "bound_relax_factor": 0},
    ),
    "gurobi": Traits(
        "Install it with `pip install gurobipy`, which includes a licence for small models",
        local=False,
        time_option="TimeLimit",
        gap_option="MIPGap",
        options={"OutputFlag": 0},
        strict={"IntFeasTol": 1e-9, "FeasibilityTol": 1e-9, "OptimalityTol": 1e-9},
    ),
    "cyipopt": Traits("Install it with `conda install -c conda-forge cyipopt`", integers=False),
    "cplex": Traits("Install it with `pip install cplex`, and name the solver cplex_direct"),
    "mosek": Traits("Install it with `pip install mosek`, and get a licence"),
    "scip": Traits("Install it with `conda install -c conda-forge scip`, and put it on PATH"),
    "xpress": Traits("Install it with `pip install xpress`"),
    **dict.fromkeys(("clp", "conopt", "minos", "snopt"), Traits(integers=False)),
}
NAMES = ("highs", *_KNOWN)


def family(name: str) -> str:
    """The solver behind one of Pyomo's interfaces, such as gurobi for appsi_gurobi."""
    return re.sub(r"^appsi_|_(direct|persistent|v2).*", "", name)


def traits(name: str) -> Traits:
    """The facts about the solver behind one of Pyomo's interfaces."""
    return _KNOWN.get(family(name), Traits())
