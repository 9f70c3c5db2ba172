"""The kernel against Parallel DEVS as the textbooks give it: a tree, and a scan of all models."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from networks import OUTPUTS, Node, build, networks
from speedcs import run


class Textbook:
    def __init__(self, network):
        self.top, self.nodes, self.last, self.next = network, {}, {}, {}
        self.outputs = {port: [] for port in OUTPUTS}
        self._add(network, ())

    def _add(self, network, path):
        for name, member in network["members"].items():
            here = (*path, name)
            if "members" in member:
                self._add(member, here)
            else:
                self.nodes[here] = node = Node(**member)
                self.last[here], self.next[here] = 0.0, 0.0 + node.time_advance()

    def _targets(self, path, end, delay):
        """Where a value goes from the link end `end` of the coupled model at `path`."""
        network = self.top
        for name in path:
            network = network["members"][name]
        for source, target, more in network["links"]:
            if source != end:
                continue
            name, _, port = target.rpartition(".")
            if (*path, name) in self.nodes:
                yield (*path, name), port, delay + more
            elif name:
                yield from self._targets((*path, name), port, delay + more)
            elif path:
                yield from self._targets(path[:-1], f"{path[-1]}.{port}", delay + more)
            else:
                yield None, port, delay + more

    def run(self, until):
        post = []
        while (now := min([*self.next.values(), *(item[0] for item in post)])) <= until:
            if now == math.inf:
                break
            imminent = [path for path in self.nodes if self.next[path] == now]
            for path in imminent:
                for port, bag in self.nodes[path].output().items():
                    for who, into, delay in self._targets(path[:-1], f"{path[-1]}.{port}", 0.0):
                        post.append((now + delay, who, into, bag))
            inputs = {}
            for _, who, port, bag in [item for item in post if item[0] == now]:
                if who is None:
                    self.outputs[port] += [(now, value) for value in bag]
                else:
                    inputs.setdefault(who, {}).setdefault(port, []).extend(bag)
            post = [item for item in post if item[0] != now]
            for path in {*imminent, *inputs}:
                node = self.nodes[path]
                node.now = now
                if path not in inputs:
                    node.internal()
                elif path in imminent:
                    node.confluent(inputs[path])
                else:
                    node.external(now - self.last[path], inputs[path])
                self.last[path], self.next[path] = now, now + node.time_advance()


@settings(max_examples=200)
@given(networks(ordered=False), st.sampled_from([0.0, 1.0, 2.5, math.inf]))
def test_every_model_sees_what_the_textbook_says(network, until):
    textbook, nodes = Textbook(network), {}
    textbook.run(until)
    result = run(build(network, nodes), until=until)
    assert {name: node.history for name, node in nodes.items()} == {
        ".".join(path): node.history for path, node in textbook.nodes.items()
    }
    for port, events in result.outputs.items():
        assert [event.time for event in events] == [time for time, _ in textbook.outputs[port]]
        assert sorted(map(repr, map(tuple, events))) == sorted(map(repr, textbook.outputs[port]))
