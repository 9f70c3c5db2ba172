"""Models for reports."""

from speedcs import INFINITY, Atomic


class Source(Atomic):
    """Sends `values`, `gap` apart, and then fails if it has a `fault`."""

    inputs, outputs = ("in",), ("out",)

    def __init__(self, values: list, gap: float = 1.0, fault: str = ""):
        self.values, self.gap, self.fault = list(values), gap, fault

    def time_advance(self):
        return self.gap if self.values else INFINITY

    def output(self):
        return {"out": self.values[:1]}

    def internal(self):
        del self.values[0]
        if self.fault and not self.values:
            raise RuntimeError(self.fault)

    def external(self, elapsed, inputs):
        pass


class Plotted(Source):
    @staticmethod
    def report_plots(page, component):
        axes = page.figure(f"Squares of {component.name}").subplots()
        axes.semilogy([event.value**2 for event in component.sent("out")])
        page.table("Given", ["values"], [[component.params["values"]]])


class Faulty(Source):
    @staticmethod
    def report_plots(page, component):
        page.figure("Half done")
        raise ZeroDivisionError("no scale")


class Noise(Source):
    def __init__(self, mean: float = 0.0, sd: float = 1.0, note: str = "", fault: str = ""):
        super().__init__([None], fault=fault)
        self.mean, self.sd = mean, sd

    def output(self):
        draw = float(self.rng.normal())
        y = self.mean + self.sd * draw
        return {"out": [{"y": y, "high": y > 0, "same": 3, "rare": y if draw > 1 else None}]}
