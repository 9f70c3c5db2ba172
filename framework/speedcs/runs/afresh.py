"""What a script did before a run: it may have built the models, or run them."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import TYPE_CHECKING

from speedcs.coupling.discovery.shared_data import (
    SharedData,
    constructor_draw,
    modules_left_changed,
)
from speedcs.devs.model import Atomic, Blueprint, Coupled, levels_of
from speedcs.devs.reuse import reusing

if TYPE_CHECKING:
    from speedcs.coupling.format.spec import Coupling


@contextmanager
def starting_afresh(model: "Coupled | Coupling") -> Iterator[None]:
    """Around a run, reset what an earlier one left in the models, or report it."""
    if changed := modules_left_changed():
        from speedcs.coupling.discovery.finder import forget_modules, imported_for_a_run

        if any(map(imported_for_a_run, changed)):
            forget_modules()
    top = model if isinstance(model, Coupled) else model.script
    placed: list[tuple[object, str | None]] = []

    def watch(built: object, host: str | None) -> None:
        shared.watch([built])
        placed.append((built, host))

    with reusing(top) if top else nullcontext(), closing(SharedData(top)) as shared:
        if not isinstance(model, Coupled):
            model.watch = watch
            # A host imports modules anew, but gets the script's own variables as they are.
            hosted = (one.factory for one in model.components if one.host)
            SharedData(top).watch(hosted, only_in="__main__")
        if top:
            shared.watch(kinds := _built_kinds(top))
            _warn_of_early_draws(kinds)
        yield
    shared.warn_of_sharing(placed)


def _warn_of_early_draws(kinds: list[type]) -> None:
    for kind in kinds:
        if call := constructor_draw(kind):
            logging.getLogger("speedcs").warning(
                "The constructor of %s calls %s, and the script built it before the run, so the "
                "run's seed does not set those numbers. Give the class instead, as in "
                "top.add(name, %s, params={...}).",
                *(kind.__name__, call, kind.__name__),
            )


def _built_kinds(top: Coupled) -> list[type]:
    """The classes of the instances in a network."""
    kinds = {type(top): None}
    for _, level in levels_of(top):
        kinds |= dict.fromkeys(map(type, level._components.values()))
        kinds |= {type(m.model): None for m in level._composite if type(m) is Blueprint}
    return [kind for kind in kinds if issubclass(kind, (Atomic, Coupled)) and kind is not Coupled]
