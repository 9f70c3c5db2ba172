import json

import pytest

from speedcs import ComponentError, InputError, run

CLOCK = """\
until = 2.0
seed = 1

[components.source]
model = "models:Ticker"
params = { period = 0.5 }
host = "plant"

[components.sink]
model = "models:Echo"

[[links]]
from = "source.tick"
to = "sink.value"

[outputs]
ticks = "sink.echo"
"""
INNER = """\
[components.echo]
model = "models:Echo"
params = { delay = 0.125 }
[inputs]
in = "echo.value"
[outputs]
out = "echo.echo"
"""


def ticks(path, **how):
    return [tuple(event) for event in run(path, in_process=True, **how).outputs["ticks"]]


def test_json_is_one_object_whatever_models_print(cli, write):
    done = cli("run", write(CLOCK).parent, "--json", "--until", 1, "--seed", 7)
    events = [{"time": 0.5, "value": 1}, {"time": 1.0, "value": 2}]
    expected = {"status": "finished", "time": 1.0, "seed": 7, "outputs": {"ticks": events}}
    assert json.loads(done.stdout) == expected
    assert "a model talks" in done.stderr


def test_a_long_output_is_shortened_for_people(cli, write):
    lines = cli("run", write(CLOCK), "--in-process", "--until", 500).stdout.splitlines()
    assert len(lines) < 60 and "of 1000 events" in "".join(lines)
    assert lines[1].split() == ["time", "value"] and lines[3].split() == ["0.5", "1"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_reads_the_same_however_it_was_saved(write, encoding):
    path = write(CLOCK)
    clean = ticks(path)
    path.write_bytes(("# für Tests\n" + CLOCK).replace("\n", "\r\n").encode(encoding))
    assert ticks(path) == clean == [(0.5, 1), (1.0, 2), (1.5, 3), (2.0, 4)]


@pytest.mark.parametrize("placement", [[], ["--in-process"]])
def test_all_faults_are_reported_together_with_their_places(cli, write, placement):
    text = CLOCK.replace("seed", "sead").replace("period", "peroid").replace(".tick", ".tock")
    text = text.replace('to = "sink.value"', 'to = "snik.value"\nmap = "gone.xml"\ndelay = -1')
    write(text + '[components.extra]\nmodel = "models:Eko"\nparms = {}\n')
    errors = cli("run", "coupling.toml", *placement, status=2).stderr
    for line, words in [
        (2, "Did you mean 'seed'"),
        (6, "Did you mean 'period'"),
        (13, "Did you mean 'tick'"),
        (14, "Did you mean 'sink'"),
        (15, "no such file"),
        (16, "a delay is"),
        (21, "'Echo'"),
        (22, "Did you mean 'params'"),
    ]:
        assert any(f"coupling.toml, line {line}:" in e and words in e for e in errors.split("\n"))
    assert "8 errors" in errors


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[[links]]", "[links]", "double brackets"),
        ("period = 0.5", 'period = "fast"', "must be a number"),
        ("period = 0.5", "period = 0", "period must be above 0"),
        ("period = 0.5", "period = 0,5", "decimals with a point"),
        ("period = 0.5", "period = 2026-01-01", "must be a number"),
        ("models:Ticker", "modles:Ticker", "Did you mean 'models'"),
        ("models:Ticker", "models:Path", "is not a model"),
        ("models:Ticker", "lq", "no installed model 'lq'"),
        ("models:Ticker", "coupling.toml", "nested in itself"),
        ('model = "models:Echo"', "", "needs the key 'model'"),
        ('model = "models:Echo"', 'model = "models:Echo"\nuntil = 3', "above the first"),
        ('to = "sink.value"', 'to = "sink"', "component.port"),
        ('to = "sink.value"', 'to = "sink.echo"', "from an output to an input"),
        ("until = 2.0", "until = nan", "until is a number"),
        ("until = 2.0", 'show = ["tick"]', "Did you mean 'ticks'"),
        (CLOCK, "", "needs the key 'components'"),
    ],
)
def test_a_fault_names_its_cause(write, old, new, words):
    with pytest.raises(InputError, match=words):
        ticks(write(CLOCK.replace(old, new)))


def test_a_module_that_fails_to_load_is_named_with_its_line(write):
    path = write(CLOCK.replace("models:Echo", "broken:Echo"))
    write("x = 1\nimport not_installed_anywhere\n", "broken.py")
    with pytest.raises(InputError, match=r"not_installed_anywhere.*broken\.py, line 2"):
        ticks(path)


def test_an_unknown_coupling_gets_a_suggestion(cli):
    assert "Did you mean 'product-mix'" in cli("run", "productmix", status=2).stderr


def test_files_nest_and_outer_parameters_win(write):
    write(INNER, "parts/inner.toml")
    outer = CLOCK.replace('"models:Echo"', '"parts/inner.toml"\nparams = { echo.delay = 0.25 }')
    path = write(outer.replace("sink.value", "sink.in").replace("sink.echo", "sink.out"))
    assert ticks(path, until=1) == [(0.75, 1)]
    assert ticks(path, until=1, params={"sink.echo.delay": 0.375}) == [(0.875, 1)]


def test_files_nest_deeper_than_python_recurses(write, tmp_path):
    write(INNER, "0.toml")
    level = '[components.c]\nmodel = "{}.toml"\n[inputs]\nin = "c.in"\n[outputs]\nout = "c.out"\n'
    for depth in range(1, 1101):
        (tmp_path / f"{depth}.toml").write_text(level.format(depth - 1))
    outer = CLOCK.replace("models:Echo", "1100.toml")
    path = write(outer.replace("sink.value", "sink.in").replace("sink.echo", "sink.out"))
    assert ticks(path, until=1) == [(0.625, 1)]


@pytest.mark.parametrize("in_process", [True, False])
@pytest.mark.parametrize("module", ["own", "queue"])
def test_each_folder_gets_its_own_module_of_a_name(write, module, in_process):
    source = "from models import Teller\ndef make(): return Teller({!r})\n"
    entry = f'[components.c]\nmodel = "{module}:make"\nhost = "h"\n[outputs]\nout = "c.told"\n'
    for folder in "ab":
        write(source.format(folder), f"{folder}/{module}.py")
        write(entry, f"{folder}/coupling.toml")
    path = write('components = {a.model = "a", b.model = "b"}\noutputs.all = ["a.out", "b.out"]')
    assert run(path, in_process=in_process).outputs["all"] == [(1, "a"), (1, "b")]


def test_an_edited_module_is_loaded_again(write):
    path = write('components.c.model = "own:make"\noutputs.out = "c.told"')
    for word in ("first", "second"):
        write(f"from models import Teller\ndef make(): return Teller({word!r})\n", "own.py")
        assert run(path).outputs["out"] == [(1, word)]


TELLER = """\
[components.t]
model = "models:Teller"
host = "h"
params.what = { sizes = [1, 2], name = "x" }
[outputs]
out = "t.told"
"""


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("t.what=0.5", 0.5),
        ("t.what=per-product", "per-product"),
        ("t.what=a=b # c", "a=b # c"),
        ('t.what="7"', "7"),
        ("t.what=[1, true]", [1, True]),
        ("t.what.sizes.2=9", {"sizes": [1, 9], "name": "x"}),
    ],
)
def test_set_reads_toml_values_and_plain_text(cli, write, assignment, value):
    done = cli("run", write(TELLER), "--in-process", "--json", "--set", assignment)
    assert json.loads(done.stdout)["outputs"]["out"][0]["value"] == value


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tt.what", "Did you mean 't'"),
        ("t.wat", r"--set t\.wat: .*Did you mean 'what'"),
        ("t.what.nmae", "Did you mean 'name'"),
        ("t.what.sizes.3", "1 to 2"),
        ("t", "name one of its parameters"),
        ("seed", "use --seed"),
    ],
)
def test_a_parameter_that_fits_nothing_is_refused(write, name, words):
    with pytest.raises(InputError, match=words):
        run(write(TELLER), in_process=True, params={name: 1})


def test_a_data_file_is_found_from_whoever_named_it(cli, write):
    path = write(TELLER.replace("params.what", 'params.file = "data.txt"\n#'), "sub/coupling.toml")
    write("beside the coupling", "sub/data.txt")
    write("in the working folder", "data.txt")
    assert "beside the coupling" in cli("run", path).stdout
    assert "in the working folder" in cli("run", path, "--set", "t.file=data.txt").stdout
    assert "Did you mean" in cli("run", path, "--set", "t.file=date.txt", status=2).stderr


LAZY = "from models import Teller\ndef make():\n    import word\n    return Teller(word.WORD)\n"
LAZY_COUPLING = 'components.c = {model = "own:make", host = "h"}\noutputs.out = "c.told"'


def test_a_late_import_finds_its_own_neighbour_after_another_run(write):
    for folder in "aba":
        write(LAZY, f"{folder}/own.py")
        write(f"WORD = {folder!r}", f"{folder}/word.py")
        path = write(LAZY_COUPLING, f"{folder}/coupling.toml")
        assert run(path, in_process=True).outputs["out"] == [(1, folder)]


@pytest.mark.parametrize("in_process", [True, False])
def test_a_missing_module_is_not_taken_from_an_earlier_run(write, in_process):
    write(LAZY, "a/own.py")
    write("WORD = 'a'", "a/word.py")
    run(write(LAZY_COUPLING, "a/coupling.toml"), in_process=True)
    path = write(LAZY_COUPLING, "b/coupling.toml")
    with pytest.raises(InputError, match="there is no module 'own'"):
        run(path, in_process=in_process)
    write(LAZY, "b/own.py")
    with pytest.raises(ComponentError, match="No module named 'word'"):
        run(path, in_process=in_process)


def test_a_missing_module_is_not_taken_from_a_nested_coupling(write):
    write("from models import Teller as make", "a/own.py")
    for folder in "ab":
        write(LAZY_COUPLING, f"{folder}/coupling.toml")
    with pytest.raises(InputError, match="there is no module 'own'"):
        run(write('components = {a.model = "a", b.model = "b"}'), in_process=True)


def test_a_host_refuses_two_models_of_one_name(cli, write):
    for folder in "ab":
        write(TELLER, f"{folder}/coupling.toml")
    errors = cli("serve", "h", "--coupling", "a", "--coupling", "b", status=2).stderr
    assert "'models:Teller' names two models" in errors


def test_a_python_file_is_not_read_as_toml(cli, tmp_path):
    (tmp_path / "plant.py").write_text("class Plant: ...")
    assert 'as "plant:MyModel"' in cli("run", "plant.py", status=2).stderr


def test_a_value_that_a_constructor_refuses_is_traced_to_its_origin(cli, tmp_path):
    (tmp_path / "c.toml").write_text(
        '[components.c]\nmodel = "clock"\n[components.c.params]\ncount = 3\nperiod = -1\n'
    )
    assert "c.toml, line 5: component 'c': period is" in cli("run", "c.toml", status=2).stderr
    shown = cli("run", "c.toml", "--set", "c.period=0", status=2).stderr
    assert "--set c.period: component 'c': period is" in shown
