"""From a trial to findings: which rules were kept, and whether other runs do the same."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from speedcs.coupling.format.spec import Coupling
from speedcs.data.xml import from_xml, to_xml
from speedcs.devs.model import Coupled
from speedcs.errors import InputError, SpeedcsError
from speedcs.formatting import counted
from speedcs.net.client.remote_host import NOT_REPLAYABLE
from speedcs.runs.checkpoints import savable_models
from speedcs.runs.options import Options
from speedcs.runs.result import Event
from speedcs.testing.restarts import restart_error
from speedcs.testing.trial import Trial

Settings = Mapping[str, Any]

_CHECKS = ("runs", "ports", "times", "values", "output", "replay", "remote")
# The kernel enforces these rules in every run, on any host. Its message tells which one was broken.
_RULES = {
    "ports": r"has no output port|(output|finish)\(\) (returned|gave)|puts is a tuple of",
    "times": r"time_advance\(\) returned|its next time is|time stands still|lookahead (is|of)",
    "values": r": port '.*?'[:,] |cannot send a |a value is nested",
}


class Finding(NamedTuple):
    check: str
    result: Literal["passed", "failed", "skipped"]
    detail: str


@dataclass
class Verdict:
    findings: list[Finding]
    #: Why the checks saw less than they could have.
    notes: list[str] = field(default_factory=list)
    outputs: dict[str, list[Event]] = field(default_factory=dict)

    @property
    def failed(self) -> list[Finding]:
        return [one for one in self.findings if one.result == "failed"]


class Setup(NamedTuple):
    """A way to run the models. `make` gives fresh ones each time."""

    make: Callable[[], Coupled | Coupling]
    options: Options


def judge(first: Trial, settings: Settings, setup: Setup, other: Setup | str) -> list[Finding]:
    if first.error:
        return stopped_by(str(first.error), first.side_effect)
    settings = settings if first.cut is None else {**settings, "until": first.cut}

    def difference(setup: Setup, twice: bool = False) -> str:
        try:
            return Trial(settings, setup.options, twice).difference(setup.make(), first)
        except SpeedcsError as error:
            return str(error)

    # One more trial settles both checks, unless it differs.
    doubled = "" if first.side_effect else difference(setup, twice=True)
    replayed = difference(setup) if doubled or first.side_effect else ""
    findings = [*_rules_kept(first), _purity(first, "" if replayed else doubled)]
    message = replayed and f"with the same seed and inputs, {replayed}\n{NOT_REPLAYABLE}"
    findings.append(finding("replay", message, "a second run did the same"))
    findings += _restarts(first, settings, setup, bool(replayed))
    if replayed or isinstance(other, str):
        reason = other if isinstance(other, str) else "it differs from itself already"
        return [*findings, Finding("remote", "skipped", reason)]
    message = (moved := difference(other)) and (
        f"in another process, {moved}\n"
        "Look for what depends on the process: the order of a set of strings, hash(), id(), "
        "a file that is not a Path parameter, or another version of the model"
    )
    return [*findings, finding("remote", message, "it does the same here and on a host")]


def _restarts(first: Trial, settings: Settings, setup: Setup, unrepeatable: bool) -> list[Finding]:
    """The check of `save_state` and `load_state`, if a model has them."""
    savable, reasons = savable_models(first.network)
    if unrepeatable or not savable:
        reason = "it differs from itself already" if savable else " ".join(reasons)
        return [Finding("state", "skipped", reason)] if reason else []
    count, error = restart_error(first, savable, lambda: Trial(settings, setup.options), setup.make)
    if not (count or error):
        return [Finding("state", "skipped", "no event was due. Give sample inputs")]
    passed = f"it went on the same from {counted(count, 'checkpoint')}"
    return [finding("state", error, " ".join([f"{passed}.", *reasons]) if reasons else passed)]


def _rules_kept(trial: Trial) -> list[Finding]:
    transitions = [one for one in trial.log if one.transition]
    values = [text for one in trial.log for text in one.values]
    lost = next((text for text in values if not _survives(text)), "")
    ports = {(one.component, one.port) for one in trial.log if one.port}
    span = f"up to time {trial.log[-1].time:g}" if trial.log else "since nothing was due"
    if trial.cut is not None:
        span += ", where the trial was stopped"
    return [
        Finding("runs", "passed", f"{counted(len(transitions), 'transition')} {span}"),
        Finding("ports", "passed", f"it sent on {counted(len(ports), 'declared port')}")
        if ports
        else Finding("ports", "skipped", "it sent nothing"),
        Finding("times", "passed", "no next event was in the past, or NaN"),
        finding(
            "values",
            lost and f"this reads back as another value: {lost:.200}",
            f"{counted(len(values), 'value')} came back from XML unchanged",
        )
        if values
        else Finding("values", "skipped", "it sent nothing"),
    ]


def _survives(text: str) -> bool:
    try:
        return to_xml(from_xml(text)) == text
    except InputError:
        return False


def _purity(trial: Trial, doubled: str) -> Finding:
    message = trial.side_effect or (doubled and f"when output() is called twice, {doubled}")
    if message:
        return Finding("output", "failed", f"{message}\nChange state in internal() instead")
    if trial.output_calls:
        return Finding("output", "passed", "output() changed no state")
    due = any(one.transition in ("internal", "confluent") for one in trial.log)
    reason = "only its host can call output()" if due else "no event was due. Give sample inputs"
    return Finding("output", "skipped", reason)


def stopped_by(error: str, side_effect: str = "") -> list[Finding]:
    errors = {broken_rule(error): error} | ({"output": side_effect} if side_effect else {})
    return [
        Finding(check, "failed", errors[check])
        if check in errors
        else Finding(check, "skipped", "the trial did not finish")
        for check in _CHECKS
    ]


def broken_rule(error: str) -> str:
    headline = error.partition("\n")[0]
    return next((check for check, words in _RULES.items() if re.search(words, headline)), "runs")


def finding(check: str, message: str, passed: str) -> Finding:
    return Finding(check, "failed", message) if message else Finding(check, "passed", passed)
