import re
from pathlib import Path

import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.utils.documents import read_document
from ftqc.workflow.checks import MAX_JOBS, check_plan
from ftqc.workflow.config import Config
from ftqc.workflow.overrides import read_config
from ftqc.workflow.plan import compute_shard_limit, make_plan, make_slug

GHZ = {"programs": {"a": "example:programs/ghz.py"}}
EXPORT = {"program": "a", "distance": 3}
STEANE = {"codes": ["steane"], "error_rates": [0.1]}
FILES = {
    "broken.py": "import cirq\ncircuit = (\n",
    "other.py": "small = 1\n",
    "empty.qasm": "\n",
    "notes.txt": "H 0\n",
    "counts.yaml": "qubits: -1\n",
    "counts.json": '{"qubits": 3, "t_count": 10}',
    "own.yaml": "noise: {idle: 2e-3}\np: 1e-3\nround_time: 1us\nreaction_time: 1us\n",
}


@pytest.fixture(autouse=True)
def _enter_project_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(FILES)


def write_files(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"distance": [3]}, "did you mean 'distances'"),
        ({"version": 2}, "version: "),
        ({"distances": [4]}, "distances.0: .*odd"),
        ({"distances": {"d": 3}}, "distances: .*list"),
        ({"programs": {1.10: "a.py"}}, "programs.*in quotes"),
        ({"error_rates": ["2e-2"]}, "error_rates: .*threshold"),
        ({"max_shots": True}, "max_shots: expected a number"),
        ({"max_shots": 3, "shards": 4}, "shards: .*max_shots"),
        ({"max_errors": 3, "shards": 4}, "shards: .*max_errors"),
        ({"max_shots": 1e12, "shards": 1e9}, "shards: at most 10,000 "),
        ({"max_shots": 1e30}, "max_shots: at most 1,000,000,000,000,000,000 "),
        ({"max_errors": "inf"}, "max_errors: at most"),
        ({"rare_distances": [10**9 + 1]}, "rare_distances.0: at most 199 "),
        ({"error_rates": [1e-3] * 1001}, "error_rates: .*at most 1000 items"),
        ({"distances": [3, 5, 7, 9], "shards": 10_000}, "40,0.. jobs, and the limit is 30,000"),
        ({"decoder": "matchin"}, "decoder: .*did you mean 'matching'"),
        ({"programs": {}}, "programs: "),
        ({"programs": {"a": "missing.py"}}, "programs.a: there is no file"),
        ({"programs": {"a": "a\0.py"}}, "programs.a: .*cannot name a file"),
        ({"programs": {"a": "a" * 300}}, "programs.a: "),
        ({"programs": {"a": "broken.py"}}, "programs.a: broken.py, line 2"),
        ({"programs": {"a": "other.py:large"}}, "programs.a: other.py defines no 'large'"),
        ({"programs": {"a": "empty.qasm"}}, "programs.a: .*empty"),
        ({"programs": {"a": "notes.txt"}}, "programs.a: .*kind of program"),
        ({"programs": {"a": "counts.yaml"}}, "programs.a: counts.yaml: qubits"),
        ({"estimate_only": ["b"]}, "estimate_only: unknown program 'b'"),
        ({"hardware": ["atom"]}, "hardware: unknown hardware"),
        ({"hardware": "own.yaml", "error_rates": 0.3}, "error_rates: own.yaml: .*idle"),
        ({"calibration_effort": 0}, "calibration_effort: "),
        ({"calibrations": {"atom": "x"}}, "calibrations: unknown hardware"),
        ({"calibrations": {"neutral-atom": "x"}}, "calibrations.neutral-atom: x/.*cannot be read"),
        ({"results": "notes.txt/out"}, "results: notes.txt is a file"),
        ({"results": "out/{x}"}, "results: .*'{'"),
        ({"exports": {"e": EXPORT | {"program": "b"}}}, "exports.e: unknown program 'b'"),
        ({"exports": {"e": EXPORT | {"device": "willow"}}}, "exports.e: device: unknown device"),
        ({"exports": {"e": EXPORT | {"exclude": ["4"]}}}, "exports.e: exclude: .*ROW,COLUMN"),
        ({"exports": {"e": EXPORT | {"noise": "si1000"}}}, "exports.e: noise: .*error_rate"),
        ({"exports": {"e": EXPORT}, "programs": {"a": "counts.json"}}, "exports.e: .*counts"),
        ({"code_experiments": {"c": {"codes": ["steane"]}}}, "c: expected codes and error_rates"),
        ({"code_experiments": {"c": {"study": "repetiton"}}}, "c: unknown study"),
        ({"code_experiments": {"c": STEANE | {"study": "repetition"}}}, "c: a study has its own"),
        ({"code_experiments": {"c": STEANE | {"codes": ["stean"]}}}, "c: codes: unknown code"),
        ({"code_experiments": {"c": STEANE | {"level": "gate"}}}, "c: unknown level"),
    ],
)
def test_config_errors_name_the_key_and_the_cause(change, cause):
    with pytest.raises(InputError, match=f"^mine.yaml: .*{cause}"):
        check_plan(make_plan(GHZ | change, "mine.yaml"), "mine.yaml")


def test_scalars_are_coerced_to_lists_and_integers_to_names():
    write_files(
        {
            "c.yaml": """
        programs: {2048: "example:programs/ghz.py"}
        hardware: superconducting
        distances: 3
        error_rates: 1e-3
        estimate_only: 2048
        exports: {1: {program: 2048, distance: 3, exclude: "4,7"}}
        code_experiments: {2: {codes: steane, error_rates: 0.1}}
        results: 2026
    """
        }
    )
    explicit_config = {
        "programs": {"2048": "example:programs/ghz.py"},
        "hardware": ["superconducting"],
        "distances": [3],
        "error_rates": [1e-3],
        "estimate_only": ["2048"],
        "exports": {"1": {"program": "2048", "distance": 3, "exclude": ["4,7"]}},
        "code_experiments": {"2": STEANE},
        "results": "2026",
    }
    assert make_plan(read_document("c.yaml")).config == make_plan(explicit_config).config


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("report.html", "<p>Mine", "not a report"),
        ("estimates.csv", "program,hardware,p,version,notes\n", "not a table"),
        ("stats/a/neutral-atom.csv", f"{sinter.CSV_HEADER},notes\n", "column 'notes'"),
        ("lowered/a.json", '{"cirq_type": "Circuit", "moments": []}', "also an input"),
    ],
)
def test_a_user_file_at_an_output_path_is_rejected(name, text, cause):
    write_files({name: text})
    programs = {"programs": {"a": name}} if name.endswith(".json") else GHZ
    with pytest.raises(InputError, match=f"results: {name}: .*{cause}"):
        check_plan(make_plan(programs | {"results": "."}), "mine.yaml")


def test_counts_are_estimated_and_not_simulated():
    plan = make_plan({"programs": GHZ["programs"] | {"b": "counts.json"}})
    assert [entry[0] for entry in plan.build_manifest()["estimates"]] == ["a", "b"]
    assert plan.list_simulated_programs() == ["a"]
    assert plan.build_manifest()["not_simulated"] == [
        ["b", "neutral-atom", "Not simulated: it holds logical counts, and no circuit."]
    ]


def test_a_config_of_code_experiments_alone_has_no_report():
    assert make_plan({"code_experiments": {"c": STEANE}}).list_targets() == [
        "results/codes/c/fits.json"
    ]


def iter_subschemas(schema):
    """Yield every mapping in the JSON `schema`, at any depth."""
    if isinstance(schema, dict):
        yield schema
        schema = list(schema.values())
    for subschema in schema if isinstance(schema, list) else ():
        yield from iter_subschemas(subschema)


def test_every_count_list_and_mapping_has_a_bound_that_the_manual_states():
    manual = Path(__file__).parents[2].joinpath("docs", "workflow.md").read_text()
    documented_bounds = set(
        re.findall(r"\d[\d,e]*\d", manual.partition("### Bounds")[2].partition("#")[0])
    )
    documented_bounds = {float(number.replace(",", "")) for number in documented_bounds}
    bound_keywords = {"integer": "maximum", "array": "maxItems", "object": "maxProperties"}
    bounds = [
        subschema.get(bound_keywords[subschema["type"]])
        for subschema in iter_subschemas(Config.model_json_schema())
        if str(subschema.get("type")) in bound_keywords
        and not subschema.keys() & {"const", "properties"}
    ]
    assert len(bounds) > 20
    assert set(bounds) | {MAX_JOBS} <= documented_bounds


def test_numeric_names_stay_verbatim_and_counts_are_parsed():
    text = "programs: {007: a.py, 2026-01-02: b.py}\nresults: 2026_01\nmax_shots: 10_000"
    write_files({"c.yaml": f"{text}\ndistances: [05]\nestimate_only: 007"})
    config = make_plan(read_config("c.yaml")).config
    assert (list(config.programs), config.results) == (["007", "2026-01-02"], "2026_01")
    assert (config.max_shots, config.distances) == (10_000, [5])


@given(st.from_regex(r"[0-9][0-9_.e-]{0,8}[0-9]|True|nan|inf|null|a #b|a: b", fullmatch=True))
def test_a_results_override_stays_text(tmp_path_factory, name):
    (path := tmp_path_factory.mktemp("config") / "c.yaml").write_text("programs: {a: a.py}")
    assert make_plan(read_config(path, [f"results={name}"])).config.results == name


def test_overrides_merge_mappings_and_replace_lists():
    write_files(
        {
            "c.yaml": """
        programs: {a: a.py, 2048: b.py}
        distances: [3, 5]
        exports: {1: &chip {program: a, distance: 3, shots: 5}, 2: *chip}
    """
        }
    )
    overrides = ["programs={2048: c.py}", "programs={d: d.py}", "distances=[7]"]
    overrides += ["exports={1: {shots: 1e3, decouple: true}}", "max_shots=1e6"]
    assert make_plan(read_config("c.yaml", overrides)).config == Config(
        programs={"a": "a.py", "2048": "c.py", "d": "d.py"},
        distances=[7],
        exports={"1": EXPORT | {"shots": 1000, "decouple": True}, "2": EXPORT | {"shots": 5}},
        max_shots=10**6,
    )


@given(st.integers(1, 10**15), st.integers(1, 300))
def test_shard_limits_sum_to_the_total_and_are_balanced(total, shards):
    limits = [compute_shard_limit(total, shard, shards) for shard in range(1, shards + 1)]
    assert sum(limits) == total
    assert max(limits) - min(limits) <= 1


@given(st.sets(st.text(), min_size=2))
def test_slugs_are_safe_and_distinct(names):
    slugs = set(map(make_slug, names))
    assert len(slugs) == len(names)
    assert all(
        slug.isascii() and slug.replace("-", "a").replace("_", "a").isalnum() for slug in slugs
    )
