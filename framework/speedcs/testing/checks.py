"""The checks of a model or a coupling, and their verdict."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from speedcs.coupling.finder import find_model
from speedcs.coupling.settings import setting_fault
from speedcs.coupling.spec import Coupling
from speedcs.data.xml import from_xml
from speedcs.devs.model import Atomic, Coupled, unknown_port
from speedcs.errors import InputError, SpeedcsError, raise_faults
from speedcs.net.address import DEFAULT_REGISTRY
from speedcs.net.building import Model
from speedcs.net.messages import Built
from speedcs.net.remote import NOT_REPLAYABLE
from speedcs.runs.execution import Execution
from speedcs.runs.options import Options
from speedcs.runs.result import Event
from speedcs.testing.conformance import Interview
from speedcs.testing.rig import SUBJECT, Rig, build, sendable, source_of
from speedcs.testing.samples import Inputs, Sample, read_samples
from speedcs.testing.trial import Trial

Settings = Mapping[str, Any]

_CHECKS = ("runs", "ports", "times", "values", "output", "replay", "remote")
# The kernel enforces these rules in every run, on any host. Its words tell which one was broken.
_RULES = {
    "ports": r"has no output port|output\(\) (returned|gave)|puts is a tuple of",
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
        return [finding for finding in self.findings if finding.result == "failed"]


class _Place(NamedTuple):
    """A way to run the models. `make` gives fresh ones each time."""

    make: Callable[[], Coupled | Coupling]
    options: Options


def validate(coupling: Coupling, settings: Settings, options: Options) -> dict[str, Any]:
    """Build all components where a run would, and start none. Return what the coupling holds."""
    with Execution(coupling.settings | _given(settings), options) as execution:
        execution.build(coupling)
        return {
            "components": len(execution.network.models),
            "links": len(execution.network.routes),
            "hosts": sorted(set(execution.hosts.values())),
        }


def try_coupling(coupling: Coupling, settings: Settings, options: Options) -> Verdict:
    """Try all models in their places, where they get their real inputs."""
    given = _given(settings)
    other: _Place | str
    if options.in_process:
        first, other = options, "left out by --in-process"
    elif options.registry:
        first, other = options, "the models were tried on the registry's hosts only"
    else:
        first, hosted = replace(options, in_process=True), copy(coupling)
        hosted.components = [replace(one, host=one.host or "check") for one in coupling.components]
        other = _Place(lambda: hosted, options)
    place, settings = _Place(lambda: coupling, first), coupling.settings | given
    trial = Trial(settings, first).explore(coupling, None if "until" in given else 0.0)
    return Verdict(_judge(trial, settings, place, other))


def try_model(
    model: Model | str,
    params: Mapping[str, Any],
    inputs: Inputs | None,
    host: str | None,
    settings: Settings,
    options: Options,
) -> Verdict:
    if isinstance(model, (Atomic, Coupled)) or not (callable(model) or isinstance(model, str)):
        raise InputError("give the model's class and its params, since each trial needs a new one")
    settings, params = _given(settings), sendable(params)
    samples = None if inputs is None else read_samples(inputs)
    if host is None:
        if options.registry:
            raise InputError("with a registry, also name the host that offers the model")
        return _try_here(model, params, samples, settings, options)
    if not isinstance(model, str) or options.in_process:
        raise InputError("a model on a host is given by its name, and cannot be tried in process")
    options = replace(options, registry=options.registry or DEFAULT_REGISTRY)
    return _try_on_host(model, host, params, samples, settings, options)


def _try_here(
    model: Model | str,
    params: Settings,
    samples: list[Sample] | None,
    settings: Settings,
    options: Options,
) -> Verdict:
    source = (model, Path.cwd()) if isinstance(model, str) else source_of(model)
    found = find_model(model, Path.cwd()) if isinstance(model, str) else model
    unreachable = "no host can import the model. Define it at the top level of a module"

    def places(rig: Rig) -> tuple[_Place, _Place | str]:
        here = _Place(lambda: rig.here(found), options)
        if options.in_process or source is None:
            return here, "left out by --in-process" if options.in_process else unreachable
        return here, _Place(lambda: rig.on_host("check", *source), options)

    verdict = _try(build(found, params)[1], params, samples, settings, places)[0]
    if source is None and not options.in_process:
        verdict.notes.append(f"The check 'remote' was skipped: {unreachable}.")
    return verdict


def _try_on_host(
    model: str,
    host: str,
    params: Settings,
    samples: list[Sample] | None,
    settings: Settings,
    options: Options,
) -> Verdict:
    def places(rig: Rig) -> tuple[_Place, _Place | str]:
        there = _Place(lambda: rig.on_host(host, model, Path.cwd()), options)
        with suppress(InputError):
            twin = find_model(model, Path.cwd())
            return there, _Place(lambda: rig.here(twin), options)
        return there, "there is no model of that name here to compare it with"

    with Interview(host, options) as interview:
        verdict, used = _try(interview.order(model, params), params, samples, settings, places)
        faults = interview.faults(used)
    passed = "it refuses wrong requests, and answers a repeated one from memory"
    verdict.findings.append(_finding("protocol", "\n".join(faults), passed))
    return verdict


def _try(
    shape: Built,
    params: Settings,
    given: list[Sample] | None,
    settings: Settings,
    places: Callable[[Rig], tuple[_Place, _Place | str]],
) -> tuple[Verdict, list[Sample]]:
    """The verdict, and the samples that it rests on."""
    if shape.crash or any(_broken_rule(fault) != "runs" for fault in shape.faults):
        return Verdict(_stopped_by("\n\n".join(shape.crash or shape.faults))), []
    raise_faults(shape.faults)
    strays = [one.port for one in given or () if one.port not in shape.inputs]
    raise_faults([unknown_port(SUBJECT, port, "inputs", shape.inputs) for port in strays])

    def explore(samples: list[Sample]) -> tuple[Rig, Trial]:
        rig = Rig(params, shape, samples)
        place, last = places(rig)[0], samples[-1].time if samples else 0.0
        trial = Trial(settings, place.options)
        return rig, trial.explore(place.make(), None if "until" in settings else last)

    notes = []
    samples = read_samples(dict.fromkeys(shape.inputs, (1, 2, 3))) if given is None else given
    rig, trial = explore(samples)
    if given is None and samples and trial.error and _broken_rule(str(trial.error)) == "runs":
        # Numbers were only a guess at what it takes.
        reason, samples = str(trial.error).partition("\n")[0], []
        rig, trial = explore(samples)
        if not trial.error:
            notes.append(
                "The model was tried without inputs, so give it samples. "
                f"With the numbers 1, 2 and 3 on each port, {reason}"
            )
    outputs = {rig.outputs[own]: events for own, events in trial.outputs.items()}
    return Verdict(_judge(trial, settings, *places(rig)), notes, outputs), samples


def _judge(first: Trial, settings: Settings, place: _Place, other: _Place | str) -> list[Finding]:
    if first.error:
        return _stopped_by(str(first.error), first.impurity)
    settings = settings if first.cut is None else {**settings, "until": first.cut}

    def difference(place: _Place, twice: bool = False) -> str:
        try:
            return Trial(settings, place.options, twice).difference(place.make(), first)
        except SpeedcsError as error:
            return str(error)

    # One more trial settles both checks, unless it differs.
    doubled = "" if first.impurity else difference(place, twice=True)
    replayed = difference(place) if doubled or first.impurity else ""
    findings = [*_rules_kept(first), _purity(first, "" if replayed else doubled)]
    fault = replayed and f"with the same seed and inputs, {replayed}\n{NOT_REPLAYABLE}"
    findings.append(_finding("replay", fault, "a second run did the same"))
    if replayed or isinstance(other, str):
        reason = other if isinstance(other, str) else "it differs from itself already"
        return [*findings, Finding("remote", "skipped", reason)]
    fault = (moved := difference(other)) and (
        f"in another process, {moved}\n"
        "Look for what depends on the process: the order of a set of strings, hash(), id(), "
        "a file that is not a Path parameter, or another version of the model"
    )
    return [*findings, _finding("remote", fault, "it does the same here and on a host")]


def _rules_kept(trial: Trial) -> list[Finding]:
    moves = [one for one in trial.log if one.transition]
    values = [text for one in trial.log for text in one.values]
    for text in values:
        from_xml(text)
    ports = {(one.component, one.port) for one in trial.log if one.port}
    span = f"up to time {trial.log[-1].time:g}" if trial.log else "since nothing was due"
    if trial.cut is not None:
        span += ", where the trial was stopped"
    return [
        Finding("runs", "passed", f"{counted(len(moves), 'transition')} {span}"),
        Finding("ports", "passed", f"it sent on {counted(len(ports), 'declared port')}"),
        Finding("times", "passed", "no next event was in the past, or NaN"),
        Finding("values", "passed", f"{counted(len(values), 'value')} went through XML")
        if values
        else Finding("values", "skipped", "it sent none"),
    ]


def _purity(trial: Trial, doubled: str) -> Finding:
    fault = trial.impurity or (doubled and f"when output() is called twice, {doubled}")
    if fault:
        return Finding("output", "failed", f"{fault}\nChange state in internal() instead")
    if trial.output_calls:
        return Finding("output", "passed", "output() changed no state")
    due = any(one.transition in ("internal", "confluent") for one in trial.log)
    reason = "only its host can call output()" if due else "no event was due. Give sample inputs"
    return Finding("output", "skipped", reason)


def _stopped_by(error: str, impurity: str = "") -> list[Finding]:
    faults = {_broken_rule(error): error} | ({"output": impurity} if impurity else {})
    return [
        Finding(check, "failed", faults[check])
        if check in faults
        else Finding(check, "skipped", "the trial did not finish")
        for check in _CHECKS
    ]


def _broken_rule(error: str) -> str:
    headline = error.partition("\n")[0]
    return next((check for check, words in _RULES.items() if re.search(words, headline)), "runs")


def _finding(check: str, fault: str, passed: str) -> Finding:
    return Finding(check, "failed", fault) if fault else Finding(check, "passed", passed)


def _given(settings: Settings) -> dict[str, Any]:
    given = {name: value for name, value in settings.items() if value is not None}
    raise_faults([fault for item in given.items() if (fault := setting_fault(*item))])
    return given


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
