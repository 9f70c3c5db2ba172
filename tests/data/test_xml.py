import struct
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from lxml import etree

from speedcs import InputError, Table
from speedcs.data.xml import from_xml, to_xml, write_value
from speedcs.devs.values import copy_value

texts = st.text(st.characters(), max_size=12) | st.sampled_from(
    ["_x0041_", "_x005F_x0041_", " a\r\n", "]]>", "<a>&amp;", "\x00", "\ud800", "1", "INF", ""]
)
floats = st.floats() | st.binary(min_size=8, max_size=8).map(lambda b: struct.unpack("d", b)[0])
scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.just(9000).map(lambda n: -(7**n))
    | floats
    | texts
)
names = st.sampled_from(["avgTime", "list", "table", "data", "a.b-c"])
tables = st.builds(Table, names, st.lists(st.tuples(st.dictionaries(names, texts), scalars)))
dtypes = st.sampled_from(["f8", ">f4", "i2", "u8", "?", "c16", "U3"])
grids = arrays.arrays(dtypes, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
values = st.recursive(
    scalars | tables | grids,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=8,
)
SCHEMA = etree.XMLSchema(etree.XML((files("speedcs.data") / "schemas/value.xsd").read_bytes()))


def exact(value):
    """A form in which equal means the same types, order and bits."""
    if isinstance(value, float):
        return struct.pack("d", value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, Table):
        return value.name, [(list(keys.items()), exact(cell)) for keys, cell in value]
    if isinstance(value, dict):
        return dict, [(key, exact(item)) for key, item in value.items()]
    return type(value), [exact(item) for item in value] if isinstance(value, list) else value


@settings(max_examples=300)
@given(values, st.booleans())
def test_values_round_trip_exactly(value, pretty):
    assert exact(from_xml(to_xml(value, pretty).encode())) == exact(copy_value(value))


@given(st.lists(scalars | grids | st.dictionaries(texts, scalars, max_size=2), max_size=4))
def test_what_is_written_fits_the_schema(value):
    SCHEMA.assertValid(etree.fromstring(to_xml(value)))


def test_a_large_array_travels_beside_its_xml():
    array, attachments = np.random.default_rng(1).random((100, 50)).T, []
    text = write_value(copy_value({"a": array}), attachments)
    assert len(text) < 200
    back = from_xml(text, "value", attachments)["a"]
    assert back.tobytes() == array.tobytes() and back.flags.writeable


def test_text_beyond_lxml_s_usual_limit_survives():
    assert from_xml(to_xml("é" * 11_000_000)) == "é" * 11_000_000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_any_saved_form_reads_the_same(encoding):
    declared = {"latin-1": "ISO-8859-1"}.get(encoding, "UTF-8")
    text = f'<?xml version="1.0" encoding="{declared}"?>\r\n<list>\r\n<str>é</str>'
    text += "<int>1<!-- a note -->2</int></list>\r\n"
    assert from_xml(text.encode(encoding)) == ["é", 12]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE a [<!ENTITY e "x">]><str>&e;</str>', "DOCTYPE"),
        ("<list><int>x</int></list>", "line 1: <int>"),
        ("<list>" * 150 + "</list>" * 150, "nested"),
        ('<array dtype="O8" shape="1">AAAAAAAAAAA=</array>', "dtype"),
        ('<array dtype="f8" shape="99999999999">AAAAAAAAAAA=</array>', "do not fit"),
        ("<dict><int>1</int></dict>", "entry"),
        ("<list>", "well-formed"),
    ],
)
def test_bad_xml_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        from_xml(text.encode())
