"""The checks of a model or a coupling: what is run, where, and with which inputs."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from speedcs.coupling.discovery.finder import find_model
from speedcs.coupling.format.settings import given_settings, sendable_params
from speedcs.coupling.format.spec import Coupling
from speedcs.devs.model import Atomic, Coupled, unknown_port
from speedcs.errors import InputError, raise_errors
from speedcs.net.protocol.address import DEFAULT_REGISTRY
from speedcs.net.protocol.messages import Built
from speedcs.net.server.factory import Model
from speedcs.runs.execution import Execution
from speedcs.runs.options import Options
from speedcs.testing.conformance import ProtocolProbe
from speedcs.testing.harness import SUBJECT, Harness, build, source_of
from speedcs.testing.samples import Inputs, Sample, read_samples
from speedcs.testing.trial import Trial
from speedcs.testing.verdict import (
    Settings,
    Setup,
    Verdict,
    broken_rule,
    finding,
    judge,
    stopped_by,
)

# The exceptions that a model raises when it expects another kind of value than a small number.
_WRONG_KIND = re.compile(
    r"(TypeError|ValueError|InputError|IndexError|AssertionError):"
    r"|KeyError: \d|AttributeError: 'int'"
)


def validate(coupling: Coupling, settings: Settings, options: Options) -> dict[str, Any]:
    """Build all components where a run would, and start none. Return what the coupling holds."""
    with Execution(coupling.settings | given_settings(settings), options, fed=True) as execution:
        execution.build(coupling)
        network = execution.network
        count = len(network.models) - bool(network.inputs)  # without the feed of the input ports
        return {
            "components": count,
            "links": sum(route[1] < count for route in network.routes),
            "hosts": sorted(set(execution.hosts.values())),
        }


def try_coupling(coupling: Coupling, settings: Settings, options: Options) -> Verdict:
    """Try all models in their coupling, where they get their real inputs."""
    given = given_settings(settings)
    other: Setup | str
    if options.in_process:
        first, other = options, "left out by --in-process"
    elif options.registry:
        first, other = options, "the models were tried on the registry's hosts only"
    else:
        first, hosted = replace(options, in_process=True), copy(coupling)
        hosted.components = [replace(one, host=one.host or "check") for one in coupling.components]
        other = Setup(lambda: hosted, options)
    setup, settings = Setup(lambda: coupling, first), coupling.settings | given
    trial = Trial(settings, first).explore(coupling, None if "until" in given else 0.0)
    return Verdict(judge(trial, settings, setup, other))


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
    settings, params = given_settings(settings), sendable_params(params)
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

    def setups(harness: Harness) -> tuple[Setup, Setup | str]:
        here = Setup(lambda: harness.here(found, settings.get("seed", 0)), options)
        if options.in_process or source is None:
            return here, "left out by --in-process" if options.in_process else unreachable
        return here, Setup(lambda: harness.on_host("check", *source), options)

    verdict = _try(build(found, params)[1], params, samples, settings, setups)[0]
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
    def setups(harness: Harness) -> tuple[Setup, Setup | str]:
        there = Setup(lambda: harness.on_host(host, model, Path.cwd()), options)
        with suppress(InputError):
            twin = find_model(model, Path.cwd())
            return there, Setup(lambda: harness.here(twin, settings.get("seed", 0)), options)
        return there, "there is no model of that name here to compare it with"

    with ProtocolProbe(host, options) as probe:
        verdict, used = _try(probe.build(model, params), params, samples, settings, setups)
        errors = probe.errors(used)
    passed = "it refuses wrong requests, and answers a repeated one from memory"
    verdict.findings.append(finding("protocol", "\n".join(errors), passed))
    return verdict


def _try(
    shape: Built,
    params: Settings,
    given: list[Sample] | None,
    settings: Settings,
    setups: Callable[[Harness], tuple[Setup, Setup | str]],
) -> tuple[Verdict, list[Sample]]:
    """The verdict, and the samples that it rests on."""
    if shape.crash or any(broken_rule(message) != "runs" for message in shape.errors):
        return Verdict(stopped_by("\n\n".join(shape.crash or shape.errors))), []
    raise_errors(shape.errors)
    unknown = [one.port for one in given or () if one.port not in shape.inputs]
    raise_errors([unknown_port(SUBJECT, port, "inputs", shape.inputs) for port in unknown])

    def explore(samples: list[Sample]) -> tuple[Harness, Trial]:
        harness = Harness(params, shape, samples)
        setup, last = setups(harness)[0], samples[-1].time if samples else 0.0
        trial = Trial(settings, setup.options)
        return harness, trial.explore(setup.make(), None if "until" in settings else last)

    notes = []
    samples = read_samples(dict.fromkeys(shape.inputs, (1, 2, 3))) if given is None else given
    harness, trial = explore(samples)
    if given is None and samples and trial.error:
        if reason := _wrong_guess(str(trial.error)):
            harness, trial = explore(samples := [])
            notes.append(
                "The model was tried without inputs, so give it samples. "
                f"The numbers 1, 2 and 3 on each port led to: {reason}"
            )
        else:
            notes.append("With no samples given, each port got the numbers 1, 2 and 3.")
    outputs = {harness.outputs[own]: events for own, events in trial.outputs.items()}
    return Verdict(judge(trial, settings, *setups(harness)), notes, outputs), samples


def _wrong_guess(error: str) -> str:
    """The reason of a failure, if the guess that the model takes numbers may be to blame."""
    headline = error.partition("\n")[0]
    reason = headline.partition(" failed at time ")[2].partition(": ")[2]
    refused = reason.startswith("host ")  # one without a kernel names no exception
    return reason if broken_rule(error) == "runs" and (refused or _WRONG_KIND.match(reason)) else ""
