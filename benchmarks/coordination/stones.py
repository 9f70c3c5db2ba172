"""The four DEVStone families as speedcs models, and how many transitions each must make."""

from itertools import pairwise

from speedcs import INFINITY, Atomic, Coupled


class Stone(Atomic):
    """Passive until an input comes, and then sends one value at once."""

    inputs, outputs = ("in",), ("out",)

    def __init__(self):
        self.sigma, self.internals, self.externals = INFINITY, 0, 0

    def time_advance(self):
        return self.sigma

    def output(self):
        return {"out": [0]}

    def internal(self):
        self.sigma = INFINITY
        self.internals += 1

    def external(self, elapsed, inputs):
        self.sigma = 0.0
        self.externals += 1


class Driver(Stone):
    def start(self):
        self.sigma = 0.0


def build(family, width, depth):
    """The whole model, and its stones."""
    stones = []

    def row(level, prefix, count):
        names = [f"{prefix}{n}" for n in range(count)]
        for name in names:
            stones.append(Stone())
            level.add(name, stones[-1])
        return names

    inputs = ("in",) if family in ("LI", "HI") else ("in", "in2")
    outputs = ("out", "out2") if family == "HO" else ("out",)
    level = Coupled(inputs, outputs)
    (core,) = row(level, "core", 1)
    level.link("in", f"{core}.in")
    level.link(f"{core}.out", "out")
    for _ in range(depth - 1):
        inner, level = level, Coupled(inputs, outputs)
        level.add("inner", inner)
        level.link("in", "inner.in")
        level.link("inner.out", "out")
        if family == "HOmod":
            counts = [width - 1, *range(width - 1, 0, -1)]
            _link_rows(level, [row(level, f"r{n}_", count) for n, count in enumerate(counts)])
        else:
            _link_row(level, family, row(level, "s", width - 1))
    top = Coupled()
    top.add("driver", Driver())
    top.add("model", level)
    for port in inputs:
        top.link("driver.out", f"model.{port}")
    return top, stones


def _link_row(level, family, names):
    feed = "in2" if family == "HO" else "in"
    for name in names:
        level.link(feed, f"{name}.in")
    if family != "LI":
        for name, following in pairwise(names):
            level.link(f"{name}.out", f"{following}.in")
    if family == "HO":
        level.link("in", "inner.in2")
        for name in names:
            level.link(f"{name}.out", "out2")


def _link_rows(level, rows):
    for name in rows[0]:
        level.link("in2", f"{name}.in")
        level.link(f"{name}.out", "inner.in2")
        for below in rows[1]:
            level.link(f"{below}.out", f"{name}.in")
    for names in rows[1:]:
        level.link("in2", f"{names[0]}.in")
    for upper, lower in pairwise(rows[1:]):
        for above, name in zip(upper[1:], lower, strict=True):
            level.link(f"{name}.out", f"{above}.in")


def transitions(family, width, depth):
    """The internal transitions, by formula. There are as many external ones."""
    a, n = width - 1, depth - 1
    if family == "LI":
        return a * n + 1
    if family == "HOmod":
        return 1 + n * a * a + (n + a * n * (n - 1) // 2) * a * (width + 2) // 2
    return n * a * width // 2 + 1
