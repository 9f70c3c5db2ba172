"""Random nested networks, as plain descriptions that several simulators can be given."""

import zlib

from hypothesis import strategies as st

from speedcs import INFINITY, Atomic, Coupled

INPUTS, OUTPUTS = ("a", "b"), ("x", "y", "log")


class Node(Atomic):
    """Folds all that happens to it into one number, which decides what it does next."""

    inputs, outputs = INPUTS, OUTPUTS

    def __init__(
        self,
        salt: int,
        steps: list,
        budget: int,
        lookahead: float = 0.0,
        ordered: bool = True,
        ending: str = "",
    ):
        self.state, self.steps, self.budget = salt, steps, budget
        self.lookahead, self.ordered, self.ending = lookahead, ordered, ending
        self.wait = self._choose()
        self.history = []

    def _choose(self):
        step = self.steps[self.state % len(self.steps)]
        return INFINITY if step < 0 or self.budget <= 0 else step

    def _fold(self, *event):
        self.history.append((self.now, *event))
        self.state = zlib.crc32(repr((self.state, self.now, event)).encode())

    def _seen(self, inputs):
        if self.ordered:
            return list(inputs.items())
        return sorted((port, sorted(map(repr, bag))) for port, bag in inputs.items())

    def time_advance(self):
        return self.wait

    def output(self):
        n = self.state
        bags = [{"x": [n % 7]}, {"y": [n % 5, [n % 3]]}, {"y": ["s"], "x": [0.5, None]}, {}]
        return bags[n // 7 % 4] | {"log": [n]}

    def internal(self):
        self._fold("internal")
        self.budget -= 1
        self.wait = self._choose()
        if self.budget == 0 and self.ending == "stop":
            self.stop()
        if self.budget == 0 and self.ending == "fail":
            raise RuntimeError(f"state {self.state}")

    def external(self, elapsed, inputs):
        self._fold("external", elapsed, self._seen(inputs))
        self.wait = max(self._choose(), self.lookahead)

    def confluent(self, inputs):
        self._fold("confluent", self._seen(inputs))
        if self.state % 2:
            super().confluent(inputs)
        else:
            self.budget -= 1
            self.wait = max(self._choose(), self.lookahead)


@st.composite
def networks(draw, ordered=True, endings=("",), depth=2):
    """{"members": {name: Node's arguments, or a network}, "links": [(from, to, delay)]}"""
    members = {}
    for number in range(draw(st.integers(1, 3) if depth < 2 else st.integers(2, 4))):
        if depth and draw(st.integers(0, 3)) == 0:
            members[f"g{number}"] = draw(networks(ordered, endings, depth - 1))
        else:
            steps = st.lists(st.sampled_from([0, 0.5, 1, 0.1, 0.3, 2, -1]), min_size=1, max_size=3)
            members[f"n{number}"] = {
                "salt": draw(st.integers(0, 99)),
                "steps": draw(steps),
                "budget": draw(st.integers(2, 12)),
                "lookahead": draw(st.sampled_from([0.0, 0.0, 0.5, 0.1])),
                "ordered": ordered,
                "ending": draw(st.sampled_from(endings)),
            }
    senders = [f"{name}.{port}" for name in members for port in OUTPUTS[:2]]
    receivers = [f"{name}.{port}" for name in members for port in INPUTS]
    delays = st.sampled_from([0, 0, 0, 0.5, 1, 0.2])

    def some(sources, targets, least, most):
        link = st.tuples(st.sampled_from(sources), st.sampled_from(targets), delays)
        return draw(st.lists(link, min_size=least, max_size=most))

    links = some(senders, receivers, 2, 8) + some(INPUTS, receivers, 1, 3)
    links += some(senders, OUTPUTS[:2], 1, 3) + [(f"{name}.log", "log", 0) for name in members]
    return {"members": members, "links": links}


def build(network, nodes=None, prefix=""):
    """The network as a `Coupled`. `nodes` collects its atomic models by full name."""
    coupled = Coupled(INPUTS, OUTPUTS)
    for name, member in network["members"].items():
        if "members" in member:
            coupled.add(name, build(member, nodes, f"{prefix}{name}."))
        else:
            coupled.add(name, node := Node(**member))
            if nodes is not None:
                nodes[prefix + name] = node
    for source, target, delay in network["links"]:
        coupled.link(source, target, delay=delay)
    return coupled
