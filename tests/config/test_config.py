import contextlib
import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.config.load import load_config, read_config, validate
from mrbcdi.config.reference import renewed
from mrbcdi.config.sample import Config, Sample
from mrbcdi.config.simulated import Simulated
from mrbcdi.errors import MrbcdiError

ROOT = Path(__file__).parents[2]
TEXT = "# Größe\nsamples:\n  054:\n    prepared: {path: données/scans é.h5}\n    seed: 011\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "données").mkdir()
    (tmp_path / "données" / "scans é.h5").touch()
    return tmp_path / "config.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editors_copy_reads_alike(file, encoding, newline):
    file.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    sample = load_config(file).samples["054"]
    assert sample.prepared.path == file.parent / "données" / "scans é.h5"
    assert sample.seed == 11


def test_scalars_mean_what_they_say(file):
    file.write_text("a: [1e5, -0.25, 8, 1:30, 2024-01-31, 1_0, True, ~, '7']")
    assert read_config(file) == {"a": [1e5, -0.25, 8, "1:30", "2024-01-31", "1_0", True, None, "7"]}
    file.write_text(
        "samples: {a: {simulated: {size_nm: 250.50}, twin: yes, seed: 010, orientation: [.5, -2.5E-3, +1],"
        "solver: {fit_beam: off}, plan: [{iterations: 1e3, resolution: 7.50}]}}"
    )
    a = load_config(file).samples["a"]
    assert (a.simulated.size_nm, a.twin, a.seed, a.orientation) == (250.5, True, 10, (0.5, -0.0025, 1))
    assert (a.solver.fit_beam, a.plan[0].iterations, a.plan[0].resolution) == (False, 1000, 7.5)


@pytest.mark.parametrize("states", [["300", "025", "1.50", "0.5", "1e-3"], ["off", "on", "no"]])
def test_names_keep_their_spelling(file, states):
    samples = "".join(f"  {state}: {{simulated: {{}}}}\n" for state in states)
    file.write_text(f"samples:\n{samples}series:\n  007: [{', '.join(states)}]")
    for config in (load_config(file), validate(json.loads(json.dumps(read_config(file))))):
        assert (list(config.samples), config.series["007"].states) == (states, tuple(states))


def test_names_may_be_numbers_in_python_too():
    config = validate(
        {"samples": {300: {"simulated": {}}, 0.5: {"simulated": {}}}, "series": {1: [0.5, 300]}}
    )
    assert (list(config.samples), config.series["1"].states) == (["300", "0.5"], ("0.5", "300"))


@pytest.mark.parametrize(("encoding", "line"), [("utf-16", 1), ("cp1252", 2)])
def test_another_encoding_is_refused_with_how_to_save_it(file, encoding, line):
    file.write_bytes(f"seed: 1\n{TEXT}".encode(encoding))
    with pytest.raises(MrbcdiError, match=rf"config.yaml, line {line}: .*save it with the encoding UTF-8"):
        read_config(file)


def test_text_is_never_altered(file):
    file.write_text("a: 'b: (1, 2), c:\xa0d'  # e:\xa0f\ng: x\xa0y", encoding="utf-8")
    assert read_config(file) == {"a": "b: (1, 2), c:\xa0d", "g": "x\xa0y"}


def test_anchors_and_json_with_tabs(file):
    file.write_text("samples:\n  a: &a {simulated: {}, seed: 4}\n  b: {<<: *a, twin: true}")
    config = load_config(file)
    assert (config.samples["b"].seed, config.samples["b"].twin) == (4, True)
    file.write_text(json.dumps(read_config(file), indent="\t"))
    assert load_config(file) == config


def test_settings_at_the_top_hold_unless_a_sample_overrides_them():
    samples = {"a": {"simulated": {}}, "b": {"simulated": {}, "search": {"starts": 3}}}
    config = validate({"search": {"starts": 5, "attempts": 7}, "samples": samples})
    assert [(s.search.starts, s.search.attempts) for s in config.samples.values()] == [(5, 7), (3, 7)]


def sample(text):
    return f"samples: {{a: {{{text}}}}}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample: {a: {simulated: {}}}", "sample: unknown key. Did you mean samples?"),
        (sample("simulated: {size: 3}"), "samples.a.simulated.size: unknown key. Did you mean size_nm?"),
        (sample("prepared: {pth: x}"), "samples.a.prepared.pth: unknown key. Did you mean path?"),
        (sample("simulated: {}, starts: 3"), "samples.a.starts: unknown key. It belongs under search."),
        (sample("prepared: {zzz: 1}"), "unknown key. The keys here are path, signal."),
        (
            sample("simulated: {}, plan: [{iteration: 1}]"),
            "plan[0].iteration: unknown key. Did you mean iter",
        ),
        (sample("prepared: {path: gone.h5}"), "gone.h5 does not exist"),
        (sample("prepared: {path: ''}"), "samples.a.prepared.path: the path is empty"),
        (sample("prepared: {path: ~nobody-at-all/x}"), "samples.a.prepared.path: "),
        (sample("prepared: {}"), "samples.a.prepared.path: this key is required"),
        (sample("seed: 1"), "samples.a: give exactly one of simulated, prepared and measured"),
        (sample("simulated: {size_nm: -1}"), "size_nm: should be greater than or equal to 10, not -1"),
        (sample("simulated: {size_nm: '1,5'}"), "size_nm: should be a valid number, not '1,5'"),
        (sample("simulated: {size_nm: .nan}"), "size_nm: should be a valid number"),
        (sample("simulated: {window: [32, 32]}"), "window: needs 3 values"),
        (sample("simulated: {reflections: 0}"), "reflections: should be greater than or equal to 1, not 0"),
        (sample("simulated: {reflections: [[0, 0, 0]]}"), "reflections[0]: 0 0 0 is no Bragg reflection"),
        (sample("simulated: {reflections: [[1, 0, 1, 0]]}"), "h + k + i must be 0"),
        (sample("simulated: {}, lattice: [4, 4, 4, 10, 10, 170]"), "enclose no volume"),
        (sample("simulated: {}, plan: []"), "samples.a.plan: should have 1 or more values"),
        (sample("simulated: {}, plan: [{resolution: fin}]"), "'medium' or 'fine', not 'fin'"),
        (sample("simulated: {}, solver:"), "samples.a.solver: has no value"),
        (sample("simulated:"), "samples.a: simulated has no value"),
        (
            "device: gpu\n" + sample("simulated: {}"),
            ": device: should be auto, cpu, cuda or cuda:N, not 'gpu'",
        ),
        ("samples: {../a: {simulated: {}}}", "samples.../a: a name holds only"),
        ("samples: [a, b]", "samples: should hold keys with values"),
        ("samples:\n  a: {simulated: {}}\n  a: {simulated: {}}", "line 3: a is given twice"),
        ('{"seed": 1, "seed": 2}', "line 1: seed is given twice"),
        ("samples:\n\ta: {}", "line 2: indent with spaces, not tabs"),
        ('a: "C:\\Users"', "line 1: text with a backslash needs single quotes"),
        ("a: !!python/name:print", "line 1: tags are not allowed"),
        ("a: &a [*a]", "not a YAML text file"),
        ("```yaml\nseed: 1\n```", "line 1: remove the ``` lines"),
        ("", "a config holds keys with values"),
        ("\x00\x01", "is not UTF-8 text"),
        ("samples:\n\xa0\xa0a: {}", "line 2: has a no-break space"),
        ("seed:\xa01", "line 1: has a no-break space"),
        ("a: {hkl: (1, 1, 1)}", "line 1: within {...}, a comma ends the value"),
        ("a: {energy: 9,5 keV}", "write 9,5 as 9.5"),
    ],
)
def test_one_mistake_gets_one_line(file, text, message):
    file.write_text(text)
    with pytest.raises(MrbcdiError) as error:
        load_config(file)
    assert str(error.value).startswith(str(file))
    assert message in str(error.value)
    assert "\n" not in str(error.value)


def test_many_mistakes_are_cut_short():
    with pytest.raises(MrbcdiError, match=r"samples\.s4: give .*\n  and 195 more$"):
        validate({"samples": {f"s{i}": {} for i in range(200)}})


KEYS = st.sampled_from([*Sample.model_fields, *Simulated.model_fields, "path", "starts", "scans", "x"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=6) | st.dictionaries(KEYS, inner), max_leaves=10
)


@settings(deadline=None, derandomize=True, max_examples=50)
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_sample_is_valid_or_gets_a_message(content):
    try:
        assert isinstance(validate({"samples": {"a": content}}).samples["a"], Sample)
    except MrbcdiError as error:
        assert "samples.a" in str(error)


@settings(deadline=None, derandomize=True)
@given(st.binary(max_size=30) | st.text("ab1e.:-[]{},&*<!'\"\n\t ?", max_size=30).map(str.encode))
def test_any_bytes_are_plain_data_or_get_a_message(tmp_path_factory, data):
    file = tmp_path_factory.getbasetemp() / "any.yaml"
    file.write_bytes(data)
    with contextlib.suppress(MrbcdiError):
        content = read_config(file)
        assert json.dumps(json.loads(json.dumps(content))) == json.dumps(content)


def test_the_default_config_is_one_crystal_with_a_dislocation():
    path = ROOT / "config" / "config.yaml"
    (gold,) = load_config(path).samples.values()
    assert len(gold.simulated.dislocations) == 1
    assert read_config(path) == yaml.safe_load(path.read_text())


def test_the_key_reference_is_up_to_date():
    readme = (ROOT / "config" / "README.md").read_text(encoding="utf-8")
    assert readme == renewed(readme), "run: python -m mrbcdi.config.reference config/README.md"
    schema = Config.model_json_schema()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]}
    assert not {key for key in keys if f"| `{key}` |" not in readme}


def test_longer_lengthens_the_epochs_after_the_search_once():
    sample = validate({"longer": 2, "samples": {"a": {"simulated": {}}}}).samples["a"]
    assert [epoch.iterations for epoch in sample.plan] == [3, 60, 60]
    assert validate({"samples": {"a": sample.model_dump(exclude_none=True)}}).samples["a"].plan == sample.plan
