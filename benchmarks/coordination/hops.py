"""What it costs to get a value from one host to another: a number, and a large array."""

from collections.abc import Iterator
from statistics import median

import bare
import relay_helics
import relay_mosaik
import xxhash
from measure import Row, run_coupling, side_by_side
from models import floats

RELAY = """
links = [{{ from = "ping.number", to = "pong.number" }},
         {{ from = "pong.number", to = "ping.number" }}]
components.ping = {{ model = "models:Relay", host = "a", params.hops = {hops} }}
components.pong = {{ model = "models:Relay", host = "b" }}
outputs.report = "ping.report"
"""

ARRAY = """
links = [{{ from = "a.array", to = "b.array" }}, {{ from = "b.receipt", to = "a.receipt" }}]
components.a = {{ model = "models:ArraySender", host = "a", params = {params} }}
components.b = {{ model = "models:ArrayReceiver", host = "b" }}
outputs.report = "a.report"
"""


def relay(hops):
    return tuple(run_coupling(RELAY.format(hops=hops)).outputs["report"][0].value)


def number_rows(quick: bool) -> Iterator[Row]:
    hops = 500 if quick else 4000
    engines = (relay, bare.round_trips, relay_mosaik.relay, relay_helics.relay)
    sides = [lambda engine=engine: engine(hops) for engine in engines]
    seconds = side_by_side(sides, 1 if quick else 5, hops + 2)
    own, trip, mosaik, helics = (time / hops * 1e6 for time in seconds)
    case, other = "One number between two hosts, a hop", f"bare pyzmq round trip {trip:.0f} µs"
    yield Row(case, f"{own:.0f} µs", other, f"{own / trip:.2f} × the time", "2 ×", own <= 2 * trip)
    yield Row(
        "", "", f"mosaik {mosaik:.0f} µs", f"{mosaik / own:.1f} × as fast", "2 ×", mosaik >= 2 * own
    )
    yield Row(
        "", "", f"HELICS {helics:.0f} µs", f"{helics / own:.1f} × as fast", "ahead", helics > own
    )


def send_array(count, rounds):
    text = ARRAY.format(params=f"{{ count = {count}, rounds = {rounds} }}")
    seconds, digests = zip(*(e.value for e in run_coupling(text).outputs["report"]), strict=True)
    return median(seconds[1:]), set(digests)


def array_rows(quick: bool) -> Iterator[Row]:
    array, rounds = floats(1_000_000), 4 if quick else 20
    sides = [lambda: send_array(len(array), rounds), lambda: bare.send_bytes(array, rounds)]
    own, plain = side_by_side(sides, 1 if quick else 3, {xxhash.xxh3_64_hexdigest(array)})
    yield Row(
        "A million floats between hosts, bit-exact",
        f"{own * 1e3:.1f} ms",
        f"bare send {plain * 1e3:.1f} ms",
        f"{own / plain:.1f} × the time",
        "10 ×",
        own <= 10 * plain,
    )
