"""The arguments and results of each operation, as they are written in JSON."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from speedcs.devs.clock import Tag
from speedcs.devs.exchange import Export, Failure, Settings, Transition
from speedcs.net.protocol.address import HOST_PATTERN, Address

HostName = Annotated[str, Meta(min_length=1, max_length=200)]
Span = Annotated[float, Meta(ge=0)]
#: Time, round, sending component, port, each value's XML, and how many attachments they use.
WireMessage = tuple[float, int, int, str, list[str], Annotated[int, Meta(ge=0)]]

# The registry


class Entry(Struct):
    """A host, as it registers. The registry fills in `key` and `age`."""

    name: HostName
    address: Annotated[str, Meta(pattern=rf"\A(?:{HOST_PATTERN})\Z")]
    port: Annotated[int, Meta(ge=1, le=65535)]
    models: Annotated[list[Annotated[str, Meta(max_length=500)]], Meta(max_length=10_000)]
    #: Tells this process from a standby or a successor with the same name.
    instance: Annotated[str, Meta(max_length=100)] = ""
    runs: int = 0
    key: str = ""
    age: float = 0.0

    @property
    def endpoint(self) -> Address:
        return Address(self.address, self.port)


class Lease(Struct):
    seconds: float


class Named(Struct):
    name: HostName
    instance: str = ""


class Entries(Struct):
    entries: list[Entry]


# All hosts


class Offer(Struct):
    #: The parameters that are data files.
    files: list[str] = []
    #: Why the model could not be loaded.
    error: str = field(default="", name="fault")
    #: The digest of each source file, by its path below the import root.
    sources: dict[str, str] = {}


class Hello(Struct):
    name: str
    models: dict[str, Offer]
    #: Whether it has a kernel of its own, or is stepped one call at a time.
    kernel: bool = False
    #: The versions of Python and of the libraries there.
    versions: dict[str, str] = {}


class File(Struct):
    name: str
    attachment: Annotated[int, Meta(ge=0)]


class ComponentSpec(Struct):
    name: str
    model: str
    #: A <dict>.
    params: str = "<dict/>"
    files: dict[str, File] = {}
    seed: int = 0


class Create(Struct):
    components: list[ComponentSpec]
    #: How long to keep the run when its coordinator is out of reach.
    patience: Span = 6.0
    #: The seconds that one constructor may take.
    step_limit: Annotated[float, Meta(gt=0)] | None = None


class Shape(Struct):
    """A model's ports and structure."""

    inputs: list[str] = []
    outputs: list[str] = []
    lookahead: Span = 0.0
    layouts: str = "<dict/>"
    #: Whether it has a `finish` to be called at the end.
    finishes: bool = False
    #: Whether it restarts from checkpoints. If it has the methods and does not, the reason.
    saves: bool = False
    unsaved: str = ""
    must_be_linked: list[str] = []
    should_be_linked: list[str] = []
    #: For a coupled model, its links. A map is a number that only its host can resolve.
    links: list[tuple[str, str, str, str, float, int | None]] | None = None


class Built(Shape):
    errors: list[str] = field(default_factory=list, name="faults")
    #: The reason and traceback of a constructor that crashed.
    crash: tuple[str, str] | None = None
    #: What a coupled model holds, by full name, with parents first.
    inner: dict[str, Shape] = {}


class Created(Struct):
    components: list[Built]


class Closed(Struct):
    failure: Failure | None = None
    computing: dict[int, float] = {}
    encoding: dict[int, float] = {}
    busy: float = 0.0


# Hosts with a kernel


class Wiring(Struct):
    components: dict[int, str]
    #: As `Route`, with each map as a position in `maps`.
    routes: list[tuple[int, int, str, int, str, Span, list[int]]]
    maps: list[File | int]
    exports: list[Export]
    settings: Settings


class Advance(Struct, omit_defaults=True):
    inputs: list[WireMessage]
    bound: Tag
    end: Tag
    seconds: float | None
    finish: float | None = None
    save: list[int] | None = None
    load: bool = False


class Advanced(Struct, omit_defaults=True):
    done: Tag
    next: Tag
    sent: bool = False
    messages: list[WireMessage] = []
    load: int = 0
    stopped: bool = False
    failure: Failure | None = None
    looping: list[tuple[float, int]] = []
    transitions: list[Transition] = []


# Hosts without one


class Step(Struct):
    component: str
    time: float
    kind: Literal["start", "output", "internal", "external", "confluent", "finish"]
    elapsed: float = 0.0
    inputs: dict[str, list[str]] = {}


class Stepped(Struct):
    #: The absolute time of the next event, or None for a passive model.
    next: float | None = None
    outputs: dict[str, list[str]] = {}
    stop: bool = False
