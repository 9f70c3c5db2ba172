"""Requests to a running host, which test that it keeps the rules of the protocol."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import count, groupby
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from msgspec import Raw

from speedcs.coupling.discovery.entry_points import offered_name
from speedcs.data.text import read_bytes
from speedcs.data.xml import to_xml
from speedcs.errors import InputError, RunError, suggest
from speedcs.net.client.directory import Directory
from speedcs.net.protocol import wire
from speedcs.net.protocol.address import DEFAULT_REGISTRY, REGISTRY_PORT, parse_address
from speedcs.net.protocol.messages import (
    Built,
    ComponentSpec,
    Create,
    Created,
    File,
    Hello,
    Step,
    Stepped,
)
from speedcs.net.protocol.wire import Nothing, Reply, Request
from speedcs.net.transport.keys import load_keys
from speedcs.runs.options import Options
from speedcs.testing.harness import SUBJECT
from speedcs.testing.samples import Sample

T = TypeVar("T")
_STEPS = 20


class ProtocolProbe(ExitStack):
    """A connection to one host on which any request can be sent, right or wrong."""

    def __init__(self, host: str, options: Options) -> None:
        super().__init__()
        address = parse_address(options.registry or DEFAULT_REGISTRY, REGISTRY_PORT)
        keys = load_keys(options.keys)
        with closing(Directory(address, keys, options.wait, options.patience)) as directory:
            self._connection = self.enter_context(closing(directory.find(host)[1]))
        self._host, self._ids, self._options = host, count(1), options

    def build(self, model: str, params: Mapping[str, Any]) -> Built:
        """Have the model built, to learn its ports."""
        self._hello = hello = self._result(self._request("hello", Nothing()), Hello)
        if (name := offered_name(model, hello.models)) not in hello.models:
            hint = suggest(model, hello.models)
            raise InputError(f"host {self._host!r} does not offer the model {model!r}. {hint}")
        files = [key for key in hello.models[name].files if isinstance(params.get(key), str)]
        paths = [Path(params[key]).expanduser() for key in files]
        self._files = [read_bytes(path) for path in paths]
        given = to_xml({key: value for key, value in params.items() if key not in files})
        named = {key: File(paths[n].name, n) for n, key in enumerate(files)}
        self._create = Create([ComponentSpec(SUBJECT, name, given, named)])
        self._closed = self._new_run()
        created = self._result(self._request("create", self._create, self._closed), Created)
        # Asked here, with a time limit, since a run would wait for this answer for ever.
        self._result(self._request("close", Nothing(), self._closed), Nothing)
        if len(created.components) != 1:
            raise RunError(f"host {self._host!r} did not answer for each component")
        return created.components[0]

    def errors(self, samples: list[Sample]) -> list[str]:
        """Call `build` first."""
        errors: list[str] = []
        try:
            errors += self._refusals()
            errors += self._repeats(samples)
        except RunError as error:
            errors.append(str(error))
        return errors

    def _refusals(self) -> Iterator[str]:
        op = "advance" if self._hello.kernel else "step"
        step = Step(SUBJECT, 0.0, "start")
        newer = self._request("hello", Nothing())
        newer.v += 1000
        for what, request, kind in (
            ("another version", newer, "version"),
            ("an unknown operation", self._request("no-such-op", Nothing()), "bad-request"),
            ("a run that it never had", self._request(op, step, "no-such-run"), "unknown-run"),
            ("a run that was closed", self._request(op, step, self._closed), "unknown-run"),
        ):
            error = self._ask(request, self._options.patience, what).error
            if error is None or error.kind != kind:
                got = repr(error.kind) if error else "no error"
                yield f"a request with {what} needs an error of kind {kind!r}, and got {got}"

    def _repeats(self, samples: list[Sample]) -> Iterator[str]:
        """Two runs take turns, and each request of the second is sent twice."""
        runs = self._new_run(), self._new_run()
        script = [(time, list(bag)) for time, bag in groupby(samples, lambda one: one.time)]
        op, args, last = "create", self._create, 0.0
        step: Step | None = None
        for _ in range(1 if self._hello.kernel else _STEPS):
            once, twice = (self._request(op, step or args, run) for run in runs)
            replies = [self._ask(request) for request in (once, twice, twice)]
            alone, first, again = ((bytes(reply.result), reply.error) for reply in replies)
            name = repr(step.kind if step else op)
            if first != again:
                yield f"{name} was sent again under the same id, and got another reply"
                return
            if alone != first:
                yield (
                    f"two runs got different replies to the same {name}. Runs share no state, "
                    "and a repeated request is answered from memory, not carried out again"
                )
                return
            if step is None:
                op, step = "step", Step(SUBJECT, 0.0, "start")
            elif step.kind == "output":
                step = Step(SUBJECT, step.time, "internal")
            else:
                last, due = step.time, self._connection.decode(replies[0].result, Stepped).next
                if due is not None and not (script and script[0][0] < due):
                    step = Step(SUBJECT, due, "output")
                elif script and not replies[0].error:
                    time, bag = script.pop(0)
                    step = Step(SUBJECT, time, "external", time - last)
                    for sample in bag:
                        step.inputs.setdefault(sample.port, []).append(to_xml(sample.value))
                else:
                    return

    def _new_run(self) -> str:
        run = secrets.token_hex(16)
        self.callback(self._close, run)
        return run

    def _close(self, run: str) -> None:
        with suppress(RunError):  # the host will drop the run by itself
            self._ask(self._request("close", Nothing(), run), 1.0)

    def _request(self, op: str, args: Any, run: str = "") -> Request:
        return Request(wire.VERSION, next(self._ids), op, run, Raw(wire.encode(args)))

    def _result(self, request: Request, shape: type[T]) -> T:
        reply = self._ask(request)
        if reply.error:
            raise RunError(f"host {self._host!r} refused {request.op!r}: {reply.error.message}")
        return self._connection.decode(reply.result, shape)

    def _ask(self, request: Request, seconds: float | None = None, what: str = "") -> Reply:
        connection, what = self._connection, what or f"the operation {request.op!r}"
        seconds = seconds or self._options.step_limit or 60.0
        attachments: Sequence[bytes] = self._files if request.op == "create" else ()
        wire.send_frames(connection.socket, [wire.encode(request), *attachments])
        deadline = monotonic() + seconds
        while monotonic() < deadline:
            frames = wire.receive_frames(connection.socket, wait=True)
            if frames and len(frames[0]):
                reply = connection.decode(Raw(frames[0].bytes), Reply)
                if reply.id == request.id or (reply.id == 0 and reply.error):
                    return reply
            elif not connection.watch():
                raise RunError(f"{connection.label} hung up on a request with {what}")
        raise RunError(
            f"{connection.label} sent no reply with the id of a request with {what}, "
            f"in {seconds:g} s"
        )
