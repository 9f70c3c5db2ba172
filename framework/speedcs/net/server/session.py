"""One run's instances on a host, and the operations on them."""

import gc
import io
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import perf_counter
from typing import Any

from speedcs.data.params import parameters
from speedcs.data.xml import from_xml
from speedcs.devs.exchange import Window
from speedcs.devs.kernel import Kernel
from speedcs.errors import InputError, suggest
from speedcs.net.protocol import wire
from speedcs.net.protocol.messages import (
    Advance,
    Advanced,
    Built,
    Closed,
    ComponentSpec,
    Create,
    Created,
    File,
    Wiring,
)
from speedcs.net.protocol.packing import Stopwatch, pack, unpack
from speedcs.net.protocol.wire import Refusal, Request
from speedcs.net.server.factory import ComponentFactory, Model

#: The models that a host offers by name. An error stands for one that could not be loaded.
Offered = Mapping[str, Model | InputError]


class Session:
    def __init__(self, models: Offered, scratch: Callable[[], Path] | None) -> None:
        self._models, self._scratch_parent = models, scratch
        self._scratch: TemporaryDirectory[str] | None = None
        self._factory = ComponentFactory()
        self._kernel: Kernel | None = None
        self._encoding: Stopwatch = None
        self._busy = 0.0
        self.after_close: Callable[[], object] = lambda: None

    def handle(self, request: Request, attachments: list[Any]) -> list[Any]:
        """The frames of the reply. No request can make this raise an exception."""
        try:
            if request.op == "advance":
                return self._advance(request, attachments)
            result: Any
            if request.op == "create":
                result = self._create(wire.decode(request.args, Create), attachments)
            elif request.op == "wire":
                result = self._wire(wire.decode(request.args, Wiring), attachments)
            else:
                result = self.close()
            return wire.answer(request.id, result)
        except Refusal as refusal:
            return wire.refuse(request.id, refusal)
        except BaseException as error:
            reason = f"cannot carry out {request.op!r}: {type(error).__name__}: {error}"
            return wire.refuse(request.id, Refusal(reason))

    def _create(self, create: Create, attachments: list[Any]) -> Created:
        self._factory.step_limit = create.step_limit
        return Created([self._build(spec, attachments) for spec in create.components])

    def _build(self, spec: ComponentSpec, attachments: list[Any]) -> Built:
        model = self._models.get(spec.model)
        if model is None:
            hint = suggest(spec.model, self._models)
            return Built(errors=[f"the host does not offer the model {spec.model!r}. {hint}"])
        if isinstance(model, InputError):
            return Built(errors=[str(model)])
        params = from_xml(spec.params, "params")
        if not isinstance(params, dict):
            raise Refusal("params must be a <dict>")
        known = parameters(model)[0]
        for name, file in spec.files.items():
            if name not in known or not known[name].is_file:
                raise Refusal(f"parameter {name!r} of {spec.model!r} is not a file")
            self._scratch = self._scratch or TemporaryDirectory(
                prefix="speedcs-",
                dir=self._scratch_parent and self._scratch_parent(),
                ignore_cleanup_errors=True,
            )
            content = attachments[file.attachment]
            params[name] = _store_file(Path(self._scratch.name), file.name, content)
        return self._factory.build(spec.name, model, params, spec.seed)[1]

    def _wire(self, wiring: Wiring, attachments: list[Any]) -> wire.Nothing:
        if self._kernel:
            raise Refusal("this run is already wired")
        maps = [self._map(given, attachments) for given in wiring.maps]
        self._kernel = Kernel(
            [(index, self._factory.atomics[name]) for index, name in wiring.components.items()],
            wiring.components.__getitem__,
            [(*route[:6], tuple(maps[n] for n in route[6])) for route in wiring.routes],
            wiring.exports,
            wiring.settings,
        )
        self._encoding = defaultdict(float) if wiring.settings.profile else None
        return wire.Nothing()

    def _map(self, given: File | int, attachments: list[Any]) -> Any:
        if isinstance(given, int):
            return self._factory.maps[given]
        from speedcs.data.maps import parse_map

        return parse_map(bytes(attachments[given.attachment]), given.name)

    def _advance(self, request: Request, attachments: list[Any]) -> list[Any]:
        if self._kernel is None:
            raise Refusal("this run is not wired yet")
        began = perf_counter()
        args = wire.decode(request.args, Advance)
        inputs = unpack(args.inputs, attachments, self._encoding)
        report = self._kernel.advance(
            Window(inputs, args.bound, args.end, args.seconds, args.finish, args.save, args.load)
        )
        messages, frames = pack(report.messages, self._encoding)
        result = Advanced(
            report.done,
            report.next,
            report.sent,
            messages,
            report.load,
            report.stopped,
            report.failure,
            report.looping,
            report.transitions,
        )
        self._busy += perf_counter() - began
        return wire.answer(request.id, result, frames)

    def close(self) -> Closed:
        kernel, self._kernel, self._factory = self._kernel, None, ComponentFactory()
        closed = Closed(encoding=dict(self._encoding or {}), busy=self._busy)
        if kernel:
            closed.computing, closed.failure = kernel.computing(), kernel.close()
            del kernel
            _free_models()
        if self._scratch:
            self._scratch.cleanup()
        self.after_close()
        return closed


def _free_models() -> None:
    """Files that they left open are then written out, even if this process is killed next."""
    # The collector may close a file before its buffer, and lose that. So buffers outlive it.
    kinds = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
    buffers = [one for one in gc.get_objects() if type(one) in kinds]
    gc.collect()
    buffers.clear()


def _store_file(scratch: Path, name: str, content: Any) -> Path:
    """Write a file that came as content, under its own base name."""
    if name in ("", ".", "..") or len(name.encode()) > 255 or any(c in name for c in "/\\:\0"):
        raise Refusal(f"{name!r:.80} cannot be a file's name: it is empty, too long, or a path")
    path = Path(mkdtemp(dir=scratch)) / name
    path.write_bytes(content)
    return path
