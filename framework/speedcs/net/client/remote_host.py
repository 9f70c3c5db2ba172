"""The coordinator's client for one host in one run. It survives the loss of that host."""

import logging
import math
import secrets
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from msgspec import Raw
from msgspec.structs import replace

from speedcs.devs.clock import Rounding, Tag
from speedcs.devs.exchange import Route, has_passed
from speedcs.errors import RunError
from speedcs.formatting import excerpt, listed
from speedcs.net.client.checkpoints import CATCH_UP, HostCheckpoints, same_window
from speedcs.net.client.directory import Directory, Found
from speedcs.net.client.journal import Exchange, ReplayJournal, fingerprint
from speedcs.net.client.link import HostLink
from speedcs.net.protocol import wire
from speedcs.net.protocol.messages import Advance, Advanced, Closed, Create, Hello
from speedcs.net.protocol.wire import Refusal
from speedcs.net.transport.connection import Connection, Unreachable

log = logging.getLogger("speedcs")

T = TypeVar("T")
NOT_REPLAYABLE = (
    "A model must take its random numbers from self.rng, random or numpy.random, and nothing from "
    "the clock, from state that it shares with other models, or from files that change"
)
NOT_RESTORED = ". Its save_state must also return all of its state, which `speedcs check` tests"
#: Seconds to wait for a step that nobody needs. A host interrupts it sooner, unless it is in C.
_UNWANTED_STEP = 3.0


class _Lost(Exception):
    """The host, or its memory of this run, is gone."""


class RemoteHost:
    """Sends requests, and journals them. If the host is lost, it finds another, repeats all
    requests there, checks that the replies are the same, and carries on. Callers notice nothing.
    """

    def __init__(
        self,
        name: str,
        directory: Directory,
        retries: int,
        step_limit: float | None,
        folder: Path | None,
        on_hello: Callable[[str, Hello], None] = lambda name, hello: None,
    ) -> None:
        self.name = name
        self._directory, self._retries, self._step_limit = directory, retries, step_limit
        self._on_hello = on_hello
        self._entry, connection = directory.find(name)
        self._link = HostLink(connection)
        self._run = secrets.token_hex(16)
        self._journal = ReplayJournal(folder) if retries else None
        self._folder = folder
        self.checkpoints: HostCheckpoints | None = None
        self._saving = False
        self._request: tuple[str, bytes, Sequence[Any]] | None = None
        self._since = 0.0
        self._losses = 0
        self._requested: list[str] = []
        self._crash = ""
        #: The names of its components, by number, for messages.
        self.components: dict[int, str] = {}
        #: An error that arose inside a kernel's step, and has yet to end the run.
        self.given_up: RunError | None = None

    @property
    def connection(self) -> Connection:
        return self._link.active

    def keep_checkpoints(self, saved: Collection[int], routes: list[Route], to: Rounding) -> None:
        """Prepare to restart these models from checkpoints. `routes` end on this host."""
        if self._journal:
            self.checkpoints = HostCheckpoints(self._journal, self._folder, saved, routes, to)

    def send(self, op: str, args: Any, attachments: Sequence[Any] = ()) -> None:
        self._request = op, wire.encode(args), attachments
        if self.checkpoints:
            self._saving = type(args) is Advance and args.save is not None
        if type(args) is Create:
            self._requested = [spec.name for spec in args.components]
        try:
            self._link.send(*self._request, self._run)
        except Refusal as refusal:
            raise RunError(f"cannot send to host {self.name!r}: {refusal}") from None
        self._since = monotonic()
        if self._journal:
            self._journal.flush()  # while the host works, so that it adds nothing to a hop

    def receive(self, shape: type[T], wait: bool) -> tuple[T, list[Any]] | None:
        try:
            reply = self._receive(wait)
        except _Lost:
            self._recover()
            return None
        if reply is None:
            return None
        assert self._request
        if self.connection.reply.warnings:
            self._show_warnings()
        if self._request[0] == "hello":
            self._on_hello(self.name, self.connection.decode(reply[0], Hello))
        elif self._journal and not self._saving:
            self._journal.append(self._request, reply)
        self._request, self._losses = None, 0
        return self.connection.decode(reply[0], shape), reply[1]

    def _show_warnings(self) -> None:
        for warning in self.connection.reply.warnings:
            log.warning("%s", warning)

    def result(self, shape: type[T]) -> tuple[T, list[Any]]:
        """Wait for the reply, as long as the host lives."""
        while (reply := self.receive(shape, wait=True)) is None:
            self.watch()
        return reply

    def _receive(self, wait: bool) -> tuple[Raw, list[Any]] | None:
        try:
            return self._link.receive(wait)
        except Refusal as refusal:
            if refusal.kind == "unknown-run":
                if crash := str(refusal).partition(wire.CRASHED)[2]:
                    self._crash = f". Its process{crash}"
                raise _Lost from None
            raise

    def watch(self) -> None:
        """Check on the host. Call this often, whether or not a reply is due."""
        if self.given_up:
            raise self.given_up
        self._directory.refresh()
        if self._request is None:
            self._receive(wait=False)  # drops the host's empty probes
        if not self._link.watch():
            self._recover()
        elif self._request and self._request[0] == "create":
            # A speedcs host times each constructor itself, unless that is stuck in C.
            self._check_limit("a constructor", len(self._requested), slack=1.0)
        elif self._request and self._request[0] not in ("hello", "wire"):
            self._check_limit("a step")

    def _check_limit(self, what: str, times: int = 1, slack: float = 0.0) -> None:
        if self._step_limit and monotonic() - self._since > times * self._step_limit + slack:
            raise RunError(
                f"{what} on {self._title()} took longer than the "
                f"--step-limit of {self._step_limit:g} s"
            )

    def _title(self) -> str:
        names = list(self.components.values()) or self._requested
        return f"host {self.name!r} ({listed(map(repr, names))})"

    def _recover(self) -> None:
        run_is_gone = self._link.main.up  # it answers, but has dropped the run or was restarted
        while True:
            if not self._link.watch() and self._reconnects() and not run_is_gone:
                self._since = monotonic()
                return  # the connection repeats its request itself
            self._losses += 1
            if self._journal is None or self._losses > self._retries:
                times = f"{self._losses} times at the same step" if self._journal else "its run"
                raise Unreachable(
                    f"{self._title()} {'was lost' if self._journal else 'lost'} "
                    f"{times}, and --retries is {self._retries}"
                    f"{self._directory.cause(self.name) or self._crash}"
                )
            latest = self.checkpoints and self.checkpoints.latest
            log.warning(
                "Host %r was lost. Replaying its run on %s%s.",
                self.name,
                self._entry.endpoint,
                f", from the checkpoint at time {latest.tag[0]:g}" if latest else "",
            )
            try:
                self._replay(self._journal)
                return
            except _Lost:
                run_is_gone = True

    def _reconnects(self) -> bool:
        """Wait for a broken connection. If another host answers first, turn to that one."""
        lost = self._entry, self._link.main
        found = self._directory.replace(lost)
        self._switch(found)
        return found is lost

    def _switch(self, found: Found) -> None:
        if found[1] is not self._link.main:
            self._link.close()
            self._entry, self._link = found[0], HostLink(found[1])

    def _call(self, op: str, args: bytes, attachments: Sequence[Any]) -> tuple[Raw, list[Any]]:
        """One request of a replay."""
        self._link.send(op, args, attachments, self._run)
        while (reply := self._receive(wait=True)) is None:
            if not (self._link.watch() or self._reconnects()):
                raise _Lost
        return reply

    def _replay(self, journal: ReplayJournal) -> None:
        self._link.drop_direct()
        self._run = secrets.token_hex(16)
        self._on_hello(self.name, self.connection.decode(self._call("hello", b"{}", ())[0], Hello))
        for old in self.checkpoints.exchanges() if self.checkpoints else journal.read():
            args = old.args
            if old.op == "advance":
                args = wire.encode(same_window(args, wire.decode(old.result, Advanced)))
            reply = self._call("advance" if old.op == CATCH_UP else old.op, args, old.attachments)
            self._compare(old, bytes(reply[0]), fingerprint(reply[1]))
        if self._request:
            self._since = monotonic()
            self._link.send(*self._request, self._run)

    def _compare(self, expected: Exchange, result: bytes, digests: bytes) -> None:
        if result == expected.result and digests == expected.digests:
            return
        detail, advice = f"its answer to {expected.op!r} changed", NOT_REPLAYABLE
        if expected.op in ("advance", CATCH_UP):
            old, new = (wire.decode(data, Advanced) for data in (expected.result, result))
            if expected.op == CATCH_UP:
                new = replace(old, messages=new.messages, failure=new.failure)
            if old.failure and new.failure:  # a traceback names the paths of its machine
                new.failure = replace(new.failure, traceback=old.failure.traceback)
            if new == old and digests == expected.digests:
                return
            detail = f"its events up to time {old.done[0]} changed"
            for first, again in zip(old.messages, new.messages, strict=False):
                if first != again:
                    then, now = "".join(first[4]), "".join(again[4])
                    detail = (
                        f"at time {first[0]}, {self.components[first[2]]}.{first[3]} sent "
                        f"{excerpt(then, now)}, and now there is {excerpt(now, then)} "
                        f"at time {again[0]}"
                    )
                    break
            if new.failure:
                detail = f"it now fails with {new.failure.reason}"
            if self.checkpoints and self.checkpoints.latest:
                advice += NOT_RESTORED
        raise RunError(
            f"{self._title()} replayed differently, so the run cannot be "
            f"recovered: {detail}. {advice}"
        )

    def begin_close(self) -> None:
        self._since = monotonic()
        self._link.send("close", b"{}", (), self._run)

    def end_close(self, deadline: float | None) -> Closed | None:
        """The host's answer to `close`, or None if it is gone or still in an unwanted step."""
        problem, began = "was lost at the very end", self._since
        with suppress(_Lost):
            while self._link.watch():
                if self.connection.behind:
                    self._since = monotonic()
                if reply := self._receive(wait=True):
                    self._show_warnings()
                    return self.connection.decode(reply[0], Closed)
                if deadline and monotonic() > deadline:
                    break
                if self.connection.behind and monotonic() > began + _UNWANTED_STEP:
                    problem = "is still in a step beyond the end of the run"
                    break
                self._check_limit("closing the models")
        if deadline is None:
            log.warning("Host %r %s. Its models may not be closed.", self.name, problem)
        return None

    @property
    def can_rewind(self) -> bool:
        return self._journal is not None

    def has_taken(self, seconds: float) -> bool:
        """Whether the pending request has taken this long, or is about to pass the step limit."""
        return monotonic() - self._since > min(seconds, (self._step_limit or math.inf) - 0.3)

    def rewind(self, end: Tag) -> None:
        """Build the run again, up to `end`. The reply to its last window is then pending."""
        assert self._journal

        def passes(exchange: Exchange) -> bool:
            report = wire.decode(exchange.result, Advanced) if exchange.op == "advance" else None
            return report is not None and has_passed(end, report.done, report.failure)

        last = self._journal.cut(passes) or self._request
        assert last
        if self.checkpoints:
            self.checkpoints.forget(end)
        window = wire.decode(last[1], Advance)
        window.end, window.seconds = min(window.end, end), None
        self._start_over()
        self._request, self._saving = ("advance", wire.encode(window), last[2]), False
        try:
            self._replay(self._journal)
        except _Lost:
            self._recover()
        except RunError as error:
            raise RunError(
                f"{self._title()} had run past the end of the run at time {end[0]}, and had to "
                f"repeat its work up to there: {error}"
            ) from None

    def _start_over(self) -> None:
        """Close the run on the host, even during a step, so that `_replay` can build it again."""
        self._request = None
        self.begin_close()
        with suppress(RunError):
            self.end_close(monotonic() + 2.0)
        self._link.leave(self._run)
        self._switch(self._directory.restart((self._entry, self._link.main)))

    def close(self) -> None:
        self._link.leave(self._run)
        self._link.close()
        if self.checkpoints:
            self.checkpoints.close()
        if self._journal:
            self._journal.close()
