"""The optimisers as decision components, and a SimPy line that tries what they propose.

An optimiser sends a `proposal`, and waits for the `report` on it. If the target does not hold, it
raises the target for its own sample paths by the share that was missing, and proposes again.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import simpy

from speedcs import INFINITY, Atomic, InputError
from speedcs.plugin.statistics import check_confidence, confidence_interval
from speedcs_components.flowline.model.checks import number, whole
from speedcs_components.flowline.model.files import line_from_files
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.optimise.api import optimise_buffers, optimise_pallets
from speedcs_components.flowline.optimise.problem import Weights, without_buffers, without_pallets
from speedcs_components.flowline.optimise.results import Answer, reaches
from speedcs_components.flowline.simulation.methods.processes import Part, Process, Shop, parts_of
from speedcs_components.simpy import SimPyModel

__all__ = ["BufferOptimiser", "LineTrial", "PalletOptimiser"]

_MIN_RISE = 1e-6  # takes the target past the last answer, whatever the rounding


class _Optimiser(Atomic):
    """The rounds of proposal and report. Deciding takes no simulated time."""

    inputs = ("report",)
    outputs = ("proposal", "decision")

    def __init__(self, line: Line, throughput: float, rounds: int, **options: Any) -> None:
        self._line, self._target = line, number(throughput, "throughput", strict=True)
        self._rounds, self._options = whole(rounds, "rounds", least=1), options

    def _solve(self, line: Line, target: float) -> tuple[Answer, dict[str, Any]]:
        """The answer for a throughput, and the keys that describe it in a proposal."""
        raise NotImplementedError

    def start(self) -> None:
        self._paths = self._line.replace(seed=int(self.rng.integers(2**53)))
        self._tried: list[tuple[dict[str, Any], dict[str, Any]]] = []
        self._due: dict[str, list[Any]] = {}
        self._raised, self._waiting = self._target, False  # the target for its own paths
        self._propose()

    def time_advance(self) -> float:
        return 0.0 if self._due else INFINITY

    def output(self) -> Mapping[str, list[Any]]:
        return self._due

    def internal(self) -> None:
        self._due = {}

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        for message in inputs["report"]:
            report = _report(message)
            if not self._waiting:
                raise InputError("a report arrived, but no proposal is waiting for one")
            self._waiting = False
            self._tried.append((self._choice, report))
            if reaches(report["low"], self._target):
                self._decide("holds", self._choice, report)
            elif len(self._tried) == self._rounds:
                self._give_up("out-of-rounds")
            else:
                # A wide interval calls for the next larger answer, and not for a leap.
                missing = self._target / max(report["throughput"], self._target / 2)
                self._raised = max(self._raised, self._predicted * max(missing, 1 + _MIN_RISE))
                self._propose()

    def save_state(self) -> list[Any]:
        """Return the rounds so far and the present proposal, for a checkpoint."""
        return [self._tried, self._due, self._raised, self._waiting, self._choice, self._predicted]

    def load_state(self, state: list[Any]) -> None:
        """Continue from what `save_state` returned."""
        self._tried, self._due, self._raised, self._waiting, self._choice, self._predicted = state

    def _propose(self) -> None:
        rise = 1e-3
        while True:
            answer, choice = self._solve(self._paths, self._raised)
            if all(choice != earlier for earlier, _ in self._tried):
                break
            if answer.status == "unreachable" or rise > 1:
                self._give_up("exhausted")
                return
            # Rounded time buffers can stay the same for a higher target.
            self._raised, rise = self._raised * (1 + rise), 2 * rise
        self._choice, self._predicted, self._waiting = choice, answer.throughput, True
        notes = {"aim": self._raised, "predicted": answer.throughput, "proven": answer.proven}
        self._due = {"proposal": [{"round": len(self._tried) + 1, **choice, **notes}]}

    def _give_up(self, status: str) -> None:
        self._decide(status, *max(self._tried, key=lambda tried: tried[1]["throughput"]))

    def _decide(self, status: str, choice: dict[str, Any], report: dict[str, Any]) -> None:
        ending = {"target": self._target, "rounds": len(self._tried)}
        self._due = {"decision": [{"status": status, **choice, **report, **ending}]}


class BufferOptimiser(_Optimiser):
    """Proposes the cheapest buffers for a throughput, until a report shows that it holds.

    Its sample paths follow the run's seed. The arguments that are not listed here are those of
    `optimise_buffers`.

    Args:
        line: The line file.
        throughput: The target.
        times: The file of measured times, if the line file names one.
        parts: Parts to simulate, in place of the file's.
        warmup: Parts of warm-up, in place of the file's.
        time_limit: Seconds for each search. A limit makes the result depend on the machine.
        rounds: The most proposals to make.

    Raises:
        InputError: If the line is invalid or closed.
    """

    def __init__(
        self,
        line: Path,
        throughput: float,
        times: Path | None = None,
        parts: int | None = None,
        warmup: int | None = None,
        method: str = "exact",
        costs: float | list[float] = 1.0,
        min_capacity: int | list[int] = 1,
        max_capacity: int | list[int] | None = None,
        weights: Weights = "constant",
        scenarios: int = 1,
        chance: float | None = None,
        time_limit: float | None = None,
        rounds: int = 20,
    ) -> None:
        super().__init__(
            without_buffers(line_from_files(line, times, parts=parts, warmup=warmup)),
            throughput,
            rounds,
            method=method,
            costs=costs,
            min_capacity=min_capacity,
            max_capacity=max_capacity,
            weights=weights,
            scenarios=scenarios,
            chance=chance,
            time_limit=time_limit,
        )

    def _solve(self, line: Line, target: float) -> tuple[Answer, dict[str, Any]]:
        result = optimise_buffers(line, throughput=target, fresh=0, **self._options)
        return result, {"buffers": list(result.buffers), "cost": result.cost}


class PalletOptimiser(_Optimiser):
    """Proposes the fewest pallets for a throughput, until a report shows that it holds.

    The arguments are those of `BufferOptimiser`, `optimise_pallets` and `optimise_buffers`.

    Raises:
        InputError: If the line is invalid or open.
    """

    def __init__(
        self,
        line: Path,
        throughput: float,
        times: Path | None = None,
        parts: int | None = None,
        warmup: int | None = None,
        method: str = "exact",
        max_pallets: int | None = None,
        penalty: float | None = None,
        scenarios: int = 1,
        chance: float | None = None,
        time_limit: float | None = None,
        rounds: int = 20,
    ) -> None:
        super().__init__(
            without_pallets(line_from_files(line, times, parts=parts, warmup=warmup)),
            throughput,
            rounds,
            method=method,
            max_pallets=max_pallets,
            penalty=penalty,
            scenarios=scenarios,
            chance=chance,
            time_limit=time_limit,
        )

    def _solve(self, line: Line, target: float) -> tuple[Answer, dict[str, Any]]:
        result = optimise_pallets(line, throughput=target, fresh=0, **self._options)
        return result, {"pallets": result.pallets}


class LineTrial(SimPyModel):
    """Runs a line in SimPy with each proposal's `buffers` or `pallets`, and reports its throughput.

    Each trial has new random times, and its replications run side by side on the coupling's clock.
    Measured times are resampled.

    Args:
        line: The line file.
        times: The file of measured times, if the line file names one.
        parts: Parts to simulate, in place of the file's.
        warmup: Parts of warm-up, in place of the file's.
        replications: The runs of each trial.
        confidence: The level of the reported interval.

    Raises:
        InputError: If the line or an argument is invalid.
    """

    inputs = ("proposal",)
    outputs = ("report",)

    def __init__(
        self,
        line: Path,
        times: Path | None = None,
        parts: int | None = None,
        warmup: int | None = None,
        replications: int = 5,
        confidence: float = 0.95,
    ) -> None:
        described = line_from_files(line, times, parts=parts, warmup=warmup)
        self._line = described.replace(time_buffers=None).resampled()
        self._replications = whole(replications, "replications", least=2)
        self._confidence = number(confidence, "confidence")
        check_confidence(self._confidence)

    def process(self, env: simpy.Environment) -> Process:
        while True:
            proposal = yield self.receive("proposal")
            if not isinstance(proposal, Mapping) or not proposal.keys() & {"buffers", "pallets"}:
                raise InputError(f"a proposal is a dict with buffers or pallets: {proposal!r:.60}")
            choice = {key: proposal[key] for key in ("buffers", "pallets") if key in proposal}
            line = self._line.replace(**choice, seed=int(self.rng.integers(2**53)))
            line.check_complete()
            runs = [_trial(env, line, n) for n in range(self._replications)]
            yield env.all_of(runs)
            found = confidence_interval([run.value for run in runs], self._confidence)
            measured = {"throughput": found.mean, "low": found.low, "high": found.high}
            self.send("report", {"round": proposal.get("round"), **choice, **measured})


def _trial(env: simpy.Environment, line: Line, replication: int) -> Any:
    """Start an empty line now. The event gives its throughput when the last part has left."""
    began = opened = env.now
    ended, count = env.event(), 0
    parts: Iterator[Part] = (p for piece in line.pieces(1000, replication) for p in parts_of(piece))

    def supply() -> Process:
        yield from ()
        part = next(parts)
        return part._replace(arrival=began + part.arrival)

    def deliver(_: Part) -> None:
        nonlocal count, opened
        count += 1
        if count == line.warmup:
            opened = env.now
        elif count == line.parts:
            span = env.now - opened
            ended.succeed((count - line.warmup) / span if span else INFINITY)

    Shop(env, line, supply, deliver)
    return ended


def _report(message: Any) -> dict[str, Any]:
    """A plant may send just its throughput, as a number or in a dict."""
    table = message if isinstance(message, Mapping) else {"throughput": message}
    mean = number(table.get("throughput"), "a report's throughput")
    ends = {
        key: number(table.get(key, mean), f"a report's {key}", least=-INFINITY)
        for key in ("low", "high")
    }
    return {"throughput": mean, **ends}
