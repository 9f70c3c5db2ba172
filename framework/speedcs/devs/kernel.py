"""The Parallel DEVS simulator for the components that share a process."""

from collections.abc import Callable, Iterable
from functools import partial
from heapq import heapify, heappop, heappush
from operator import attrgetter
from time import perf_counter

from speedcs.devs.clock import FINAL_ROUND, NEVER, START, Tag
from speedcs.devs.exchange import (
    FULL_LOAD,
    Export,
    Failure,
    Message,
    Report,
    Route,
    Settings,
    Transition,
    Window,
)
from speedcs.devs.failures import explain
from speedcs.devs.model import INFINITY, Atomic
from speedcs.devs.probe import Probe
from speedcs.devs.router import Router, Sent, checked_copy
from speedcs.devs.slot import Context, Slot
from speedcs.devs.streams import Redirection, this_thread
from speedcs.devs.values import SCALARS

_by_index = attrgetter("index")
# A model that calls sys.exit() has failed like any other. Ctrl-C is no error of the model.
_MODEL_ERRORS = (Exception, SystemExit)


class Kernel:
    """Steps a set of models through the windows that the coordinator grants.

    A round has two halves. First the models that are due give their outputs. Then the values are
    delivered, and those models and the receivers make their transitions. A window may end between
    the halves, when another kernel could still send something for this round. So `output` is
    called only when the event is certain, and exactly as often wherever the model runs.

    Models that are due in the next round wait in a list, and later ones in a heap. A round
    touches no other model.
    """

    def __init__(
        self,
        models: Iterable[tuple[int, Atomic]],
        name: Callable[[int], str],
        routes: Iterable[Route],
        exports: Iterable[Export],
        settings: Settings,
    ) -> None:
        self._context = context = Context(settings, name)
        self._slots = {index: Slot(index, model, context) for index, model in models}
        self._router = Router(context.rounding)
        self._heap: list[tuple[float, int]] = []  # stale entries stay until they surface
        self._soon: list[Slot] = []
        self._done = START
        self._started: list[Slot] | None = None
        #: A round between its halves: its tag, and the models that are due.
        self._open: tuple[Tag, list[Slot]] | None = None
        self._redirection: Redirection | None = None
        self._failure: Failure | None = None
        self._transitions: list[Transition] = []
        #: The exception behind the failure, for a caller in this process.
        self.cause: BaseException | None = None
        self._router.wire(self._slots, routes, exports)

    def advance(self, window: Window) -> Report:
        """Run the rounds that a window allows, and report where the kernel then stands."""
        outer = this_thread.context
        try:
            this_thread.context = self._context
            if window.save is not None:
                return self._save(window.save)
            if window.load:
                return self._load(window.inputs)
            return self._advance(window) if window.finish is None else self._finish(window.finish)
        finally:
            this_thread.context = outer

    def _advance(self, window: Window) -> Report:
        router, context = self._router, self._context
        router.begin_window(window.inputs)
        if self._started is None:
            self._start()
        bound, end, seconds = window.bound, min(window.end, NEVER), window.seconds
        deadline = INFINITY if seconds is None else perf_counter() + seconds
        full = INFINITY if seconds is None else FULL_LOAD
        max_rounds = context.settings.max_rounds
        suspicious = max_rounds - min(1000, (max_rounds + 1) // 2)
        looping: set[tuple[float, int]] = set()
        while self._failure is None:
            if self._open:
                tag = self._open[0]
            elif context.stopping:
                break
            else:
                tag = self._next()
            if tag >= end or tag > bound:
                break
            if not self._open:
                if tag[1] >= max_rounds:
                    self._failure = Failure(tag, -1, -1, "")
                    break
                if tag[1] or not self._run_ahead(tag, min(bound, end)[0], deadline):
                    self._collect_outputs(tag)
                    if router.echo < bound:
                        bound = router.echo
            if self._open:
                if tag == bound or self._failure:
                    break
                active = self._make_transitions()
                if tag[1] >= suspicious:
                    looping.update((tag[0], slot.index) for slot in active)
            if router.load >= full or perf_counter() > deadline:
                break
        transitions, self._transitions = self._transitions, []
        return Report(
            self._done,
            self._open[0] if self._open else self._next(),
            bool(self._open),
            router.exported,
            router.load,
            context.stopping and not self._open,
            self._failure,
            sorted(looping),
            transitions,
        )

    def _start(self) -> None:
        self._started, self._redirection = [], Redirection()
        settings = self._context.settings
        for slot in self._slots.values():
            model, self._context.owner = slot.model, slot
            self._started.append(slot)
            began = perf_counter() if settings.profile else 0.0
            try:
                model.now = 0.0
                slot.runs_ahead = model._speedcs_start() and not settings.trace
                time = slot.time_after(
                    0.0, type(model).next_time(model) if slot.absolute else model.time_advance()
                )
            except _MODEL_ERRORS as error:
                self._fail(START, 1, slot, error)
                return
            if time < NEVER[0]:
                slot.next = time
                heappush(self._heap, (time, slot.index))
            if settings.trace or settings.profile:
                slot.model = Probe(model, partial(self._trace, slot) if settings.trace else None)
                slot.model.seconds = perf_counter() - began

    def _next(self) -> Tag:
        if self._soon:
            return self._done[0], self._done[1] + 1
        heap, slots, held = self._heap, self._slots, self._router.held
        while heap and slots[heap[0][1]].next != heap[0][0]:
            heappop(heap)
        tag = (heap[0][0], 0) if heap else NEVER
        return held[0][0] if held and held[0][0] < tag else tag

    def wake(self, index: int, tag: Tag) -> None:
        """Make a passive model due in a round that comes before all others of this kernel."""
        slot = self._slots[index]
        slot.next = tag[0]
        if tag[1]:
            self._done = tag[0], tag[1] - 1
            self._soon.append(slot)
        else:
            heappush(self._heap, (tag[0], index))

    def _take_due(self, now: float) -> list[Slot]:
        """The models that are due in the next round, in the order of their indices."""
        due, self._soon = self._soon, []
        if due:
            due.sort(key=_by_index)
            return due
        heap, slots = self._heap, self._slots
        while heap and heap[0][0] == now:
            slot = slots[heappop(heap)[1]]
            if slot.next == now and not (due and due[-1] is slot):
                due.append(slot)
        return due

    def _collect_outputs(self, tag: Tag) -> None:
        now, context, router = tag[0], self._context, self._router
        due, receivers = self._take_due(now), router.receivers
        self._open = tag, due
        for slot in due:
            context.owner = slot
            model = slot.model
            model.now = now
            try:
                output = model.output()
                if type(output) is not dict or len(output) > 1:
                    output = slot.in_order(output)
                for port in output:
                    values, targets = output[port], slot.direct.get(port)
                    if targets is not None and type(values) is list and len(values) == 1:
                        value = values[0]
                        if type(value) in SCALARS:
                            # What `router.send` would do, written out for the commonest bag.
                            for target, into in targets:
                                if target.inbox is None:
                                    target.inbox = {into: [value]}
                                    if target.next != now:
                                        receivers.append(target)
                                else:
                                    target.inbox.setdefault(into, []).append(value)
                            continue
                    router.send(tag, slot, port, values)
            except _MODEL_ERRORS as error:
                self._fail(tag, 0, slot, error)
                return

    def _make_transitions(self) -> list[Slot]:
        assert self._open
        tag, active = self._open
        self._open, self._done = None, tag
        now, soon, heap, context, router = (
            tag[0],
            self._soon,
            self._heap,
            self._context,
            self._router,
        )
        if router.held:
            for slot, problem in router.deliver(tag):
                self._fail(tag, 1, slot, problem)
            while router.woken:
                self._reschedule(router.woken.pop(), now)
        active += router.receivers
        router.receivers.clear()
        for slot in active:
            context.owner = slot
            model, inputs = slot.model, slot.inbox
            try:
                if inputs is None:
                    model.internal()
                elif slot.next == now:
                    slot.inbox = None
                    model.confluent(inputs)
                else:
                    slot.inbox = None
                    if slot.lookahead:
                        slot.promise_quiet(now)
                    model.now = now
                    model.external(now - slot.last, inputs)
                slot.last = now
                if slot.absolute:
                    time = slot.time_after(now, model.next_time())
                elif (time := model.time_advance()) == 0.0:
                    time = now
                elif time == INFINITY:
                    slot.next = INFINITY
                    continue
                else:
                    time = slot.time_after(now, time)
            except _MODEL_ERRORS as error:
                # The others go on, since one with a lower index may fail too.
                self._fail(tag, 1, slot, error)
                continue
            if time == now:
                soon.append(slot)
            elif time != slot.next and time < NEVER[0]:
                heappush(heap, (time, slot.index))
            slot.next = time
        if len(heap) > 2 * len(self._slots) + 64:
            heap[:] = {entry for entry in heap if self._slots[entry[1]].next == entry[0]}
            heapify(heap)
        return active

    def _run_ahead(self, tag: Tag, limit: float, deadline: float) -> bool:
        """Let a model with its own event list take the instants in which nothing else acts."""
        heap, now = self._heap, tag[0]
        if not heap or heap[0][0] != now or not (slot := self._slots[heap[0][1]]).runs_ahead:
            return False
        entry = heappop(heap)
        limit = min(limit, self._next()[0])
        model, self._context.owner = slot.model, slot
        try:
            if limit <= now or not model.run_ahead_until(now, limit, deadline):
                heappush(heap, entry)
                return False
            slot.last = model.now
            slot.next = slot.time_after(slot.last, model.next_time())
        except _MODEL_ERRORS as error:
            self._fail((model.now, 0), 1, slot, error)
            return True
        self._done = slot.last, 0
        if slot.next == slot.last:
            self._soon.append(slot)
        elif slot.next < NEVER[0]:
            heappush(heap, (slot.next, slot.index))
        return True

    def _finish(self, time: float) -> Report:
        """Call `finish` where a model has it, and report all that it sends."""
        tag, messages = (time, FINAL_ROUND), []
        self._failure = None  # it lay beyond the end of the run
        for slot in self._slots.values():
            model, self._context.owner = slot.unprobed, slot
            try:
                if model._speedcs_finishes():
                    model.now = time
                    for port, values in slot.in_order(model._speedcs_finish(), "finish").items():
                        if bag := checked_copy(port, slot.checked_bag(port, values, "finish")):
                            messages.append(Sent(*tag, slot.index, port, bag))
            except _MODEL_ERRORS as error:
                self._fail(tag, 1, slot, error)
                break
        return Report(tag, NEVER, messages=messages, failure=self._failure)

    def _save(self, indices: list[int]) -> Report:
        """Between two rounds, report the states of these models, tagged with the last round."""
        states = []
        for index in indices:
            self._context.owner = slot = self._slots[index]
            try:
                states.append(Sent(*self._done, index, "", [slot.save()]))
            except _MODEL_ERRORS as error:
                error.add_note("while it was saved for a checkpoint")
                self._fail(self._done, 1, slot, error)
                break
        return Report(self._done, self._next(), messages=states, failure=self._failure)

    def _load(self, states: list[Message]) -> Report:
        """Start all models, and put some in saved states. The others replay from time zero."""
        self._start()
        dormant = {}
        for state in states if self._failure is None else ():
            self._context.owner = slot = self._slots[state.source]
            dormant[slot] = tag = state.time, state.round
            try:
                slot.load(state.take()[0])
            except _MODEL_ERRORS as error:
                error.add_note("while it was loaded from a checkpoint")
                self._fail(tag, 1, slot, error)
                break
        self._router.rewire(self._slots.values(), dormant)
        return Report(START, self._next(), failure=self._failure)

    def _reschedule(self, slot: Slot, now: float) -> None:
        assert slot.dormant is not None
        slot.next, slot.dormant = slot.dormant, None
        if slot.next == now:
            self._soon.append(slot)
        elif slot.next < NEVER[0]:
            heappush(self._heap, (slot.next, slot.index))

    def _fail(self, tag: Tag, phase: int, slot: Slot, error: BaseException) -> None:
        if self._failure is None or slot.index < self._failure.component:
            self._failure, self.cause = Failure(tag, phase, slot.index, *explain(error)), error

    def _trace(self, slot: Slot, kind: str) -> None:
        self._transitions.append((*self._done, slot.index, kind))

    def computing(self) -> dict[int, float]:
        """The seconds that each model took, in a profiled run."""
        probed = [slot for slot in self._slots.values() if isinstance(slot.model, Probe)]
        return {slot.index: slot.model.seconds for slot in probed}

    def close(self) -> Failure | None:
        """Call `close` on every model that was started, and return the first that failed."""
        started, self._started = self._started or [], []
        failures, outer = [], this_thread.context
        try:
            this_thread.context = self._context
            for slot in started:
                self._context.owner = slot
                try:
                    slot.unprobed._speedcs_close()
                except _MODEL_ERRORS as error:
                    failures.append(Failure(self._done, 1, slot.index, *explain(error)))
        finally:
            this_thread.context = outer
            if self._redirection:
                self._redirection.close()
        return min(failures, default=None)
