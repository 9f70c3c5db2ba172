"""The check of `save_state` and `load_state`: new instances must go on as the old ones did."""

from collections.abc import Callable
from time import monotonic

from speedcs.coupling.format.spec import Coupling
from speedcs.devs.exchange import Message
from speedcs.devs.model import Coupled
from speedcs.errors import SpeedcsError
from speedcs.runs.recording.restart import Restart
from speedcs.testing.trial import Trial

#: Restarts are tried from this many rounds at most, and no new one begins after these seconds.
_MAX_ROUNDS, _ENOUGH_SECONDS = 16, 10.0


def restart_error(
    first: Trial,
    savable: set[int],
    new_trial: Callable[[], Trial],
    make: Callable[[], Coupled | Coupling],
) -> tuple[int, str]:
    """The number of restarts that repeated the first trial, and what went wrong, if anything."""
    names = {first.network.name(index) for index in savable}
    tags = sorted({one[:2] for one in first.log if one.transition and one.component in names})
    if len(tags) > _MAX_ROUNDS:  # pairs of neighbours, since models often alternate two phases
        starts = range(0, len(tags) - 1, -(-2 * len(tags) // _MAX_ROUNDS))
        tags = [tag for start in starts for tag in tags[start : start + 2]]
    checkpoints: list[list[Message]] = []
    saving, count = new_trial(), 0
    saving.prepare = lambda trial: checkpoints.extend(trial.save(savable, tag) for tag in tags)
    try:
        if changed := saving.difference(make(), first):
            return 0, f"when save_state() is called, {changed}"
        deadline = monotonic() + _ENOUGH_SECONDS
        middle = len(checkpoints) // 2  # first, in case there is time for only one
        for states in filter(None, checkpoints[middle:] + checkpoints[:middle]):
            tag, restarted = (states[0].time, states[0].round), new_trial()
            restart = Restart(states, lambda since: saving.messages)
            restarted.prepare = lambda trial, restart=restart: trial.restart(restart)  # type: ignore[misc]
            rest = [one for one in first.log if one[:2] > tag or one.component not in names]
            if changed := restarted.difference(make(), first, rest):
                return count, (
                    f"after a restart from time {tag[0]:g}, {changed}\n"
                    "save_state must return all that changes during a run, and load_state must put "
                    "it back. It arrives as plain data, so a defaultdict, say, has become a dict"
                )
            count += 1
            if monotonic() > deadline:
                break
    except SpeedcsError as error:
        return count, str(error)
    return count, ""
