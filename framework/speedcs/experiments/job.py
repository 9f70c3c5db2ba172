"""What a worker is sent and what it answers."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from speedcs.coupling.format.files import Files
from speedcs.coupling.format.overrides import apply_params
from speedcs.coupling.format.reader import read_coupling
from speedcs.coupling.format.script import bind_objects, read_script
from speedcs.coupling.format.spec import Coupling
from speedcs.devs.model import Coupled
from speedcs.experiments.factors import level_text
from speedcs.experiments.measures import Measure
from speedcs.runs.result import Result

if TYPE_CHECKING:
    from speedcs.coupling.format.script_code import ScriptCode


#: The most different warnings that the runs of an experiment pass on.
MAX_WARNINGS = 10


class Task(NamedTuple):
    """One run. Settings count from 0, and replications from 1."""

    setting: int
    replication: int
    seed: int
    factors: dict[str, Any]


class Outcome(NamedTuple):
    measures: dict[str, Any]
    #: Why the run failed. A traceback follows after an empty line.
    error: str | None = None
    #: What the run logged, if its worker had not passed that on before.
    warnings: Sequence[str] = ()


@dataclass
class PythonParts:
    """What an experiment was given as Python objects."""

    model: Coupled | None = None
    #: The measures that are functions of the run.
    functions: dict[str, Callable[[Result], Any]] = field(default_factory=dict)
    #: The values that `--set` cannot spell, by parameter and by the label that stands for them.
    values: dict[tuple[str, str], Any] = field(default_factory=dict)
    #: The modules of named models that the script has imported, whose variables go along.
    modules: list[ModuleType] = field(default_factory=list)


@dataclass
class Job:
    """All that the runs of an experiment share, so that a worker needs no file of the user's."""

    path: str
    files: dict[str, bytes]
    params: dict[str, Any]
    #: For each factor and parameter: the folder that its paths start from, and who set it.
    origins: dict[str, tuple[str, str]]
    settings: dict[str, Any]
    measures: list[Measure]
    #: Keywords of `Options`.
    options: dict[str, Any]
    #: The packed `PythonParts`, if there are any.
    code: "ScriptCode | None" = None

    def load(self, factors: dict[str, Any], files: Files) -> tuple[Coupling, PythonParts]:
        """The coupling of one run. A script's classes and global variables are new each time."""
        parts = self.code.load(files) if self.code else PythonParts()
        if parts.model:
            coupling = read_script(parts.model, None, files, Path(self.path).parent)
        else:
            coupling = read_coupling(self.path, None, files)
        for name, value in (self.params | factors).items():
            if parts.values:
                value = parts.values.get((name, level_text(value)), value)
            folder, who = self.origins[name]
            coupling.errors += apply_params(coupling.groups[0], {name: value}, Path(folder), who)
        if self.code:
            bind_objects(coupling)
        return coupling, parts

    def encode(self) -> bytes:
        """For the user's own workers only, since it holds code."""
        return pickle.dumps(self)
