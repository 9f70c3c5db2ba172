"""The relay in mosaik: two simulators, each in a process of its own.

They are time-based, mosaik's faster kind here: event-based ones slow down as a run goes on.
"""

import sys
from time import perf_counter

import mosaik_api_v3

_MODEL = {"public": True, "params": ["hops"], "attrs": ["number"]}


class Relay(mosaik_api_v3.Simulator):
    def __init__(self):
        meta = {"type": "time-based", "models": {"Relay": _MODEL}, "extra_methods": ["outcome"]}
        super().__init__(meta)
        self.held, self.began, self.report = 0, None, None

    def create(self, num, model, hops):
        self.hops = hops
        return [{"eid": "relay", "type": model}]

    def step(self, time, inputs, max_advance):
        (self.held,) = inputs["relay"]["number"].values()
        if self.hops and self.held:
            self.began = self.began or perf_counter()
            if self.held == self.hops + 2:
                self.report = [perf_counter() - self.began, self.held]
        return time + 1

    def get_data(self, outputs):
        return {"relay": {"number": self.held + 1}}

    def outcome(self):
        return self.report


def relay(hops):
    import mosaik

    command = {"cmd": f'"%(python)s" "{__file__}" -l error %(addr)s', "posix": True}
    settings = {"addr": ("127.0.0.1", None)}
    with mosaik.World(
        {"Relay": command}, settings, skip_greetings=True, configure_logging=False
    ) as world:
        first, second = world.start("Relay"), world.start("Relay")
        ping, pong = first.Relay(hops=hops), second.Relay(hops=0)
        world.connect(ping, pong, "number")
        world.connect(pong, ping, "number", time_shifted=1, initial_data={"number": 0})
        world.run(until=hops // 2 + 2, print_progress=False, shutdown=False)
        return tuple(first.outcome())


if __name__ == "__main__":
    sys.exit(mosaik_api_v3.start_simulation(Relay()))
