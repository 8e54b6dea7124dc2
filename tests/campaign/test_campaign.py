import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailspan import BadInput, Campaign

FILE = """\
name = "bracket"
seed = 1

[inputs]
E = { distribution = "lognormal", mean = 210e3, cov = 0.05, unit = "µPa" }
t = { distribution = "normal", mean = 4.0, std = 0.1, size = 2 }

[models.high]
solver = "python"
function = "beam.py:sag"

[[risks]]
output = "sag"
levels = [0.95, 0.99]

[method]
high_runs = 60
"""


def load(text, encoding="utf-8"):
    Path("study").mkdir(exist_ok=True)
    Path("study/campaign.toml").write_bytes(text.encode(encoding))
    return Campaign.load("study")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(encoding):
    campaign = load(FILE.replace("\n", "\r\n"), encoding)
    assert (campaign.method.name, campaign.outputs, campaign.units) == ("adaptive", ("sag",), {"E": "µPa"})
    assert campaign.layout.columns == ("E", "t_1", "t_2")
    assert campaign.centre.tolist() == [210e3, 4, 4]


def test_a_changed_copy_keeps_its_folder_and_is_checked():
    campaign = load(FILE)
    copy = campaign.overridden(workers=3, seed=7)
    assert (copy.seed, copy.compute.workers, copy.root) == (7, 3, Path("study").absolute())
    with pytest.raises(BadInput, match="seed"):
        campaign.replace(seed=-1)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[method]", "[methd]", "unknown key methd. Did you mean method"),
        ("high_runs", "high_run", "method: unknown key high_run. Did you mean high_runs"),
        ("high_runs = 60", 'name = "montecarlo"', "Did you mean monte-carlo"),
        ("high_runs = 60", "high_runs = 0", "method.high_runs"),
        ("cov = 0.05", "cv = 0.05", "inputs.E: unknown key cv. Did you mean cov"),
        ("cov = 0.05", 'cov = "5%"', 'inputs.E: "5%" is not a number'),
        ("std = 0.1", "std = nan", "inputs.t.std"),
        ('"lognormal"', '"lognormol"', "Did you mean lognormal"),
        ("models.high", "models.hihg", "Did you mean high"),
        ("models.high", "models.low", "a model named high is required"),
        ('"python"', '"pyton"', "Did you mean python"),
        ("0.95, 0.99", "95", r"risks\[1\].levels\[1\]"),
        ('[[risks]]\noutput = "sag"\nlevels = [0.95, 0.99]', "", "risks: say what to estimate"),
        ('output = "sag"', 'output = "t_1"', "t_1 names two things"),
        ('"bracket"', '"../bracket"', "name: use up to 100 letters"),
        ("size = 2", "size = 2000", "2001 values are more than the limit of 2000"),
        ("seed = 1", "seed = true", "seed must be a number"),
        ("seed = 1", "seed = ", "line 2"),
        ('solver = "python"', 'solver = "python"\nlicence = "abaqus"', "give the pool's size"),
        (
            'solver = "python"',
            'solver = "python"\non_failure = "worst"\nworst.sog = 9',
            "needs a value for sag",
        ),
    ],
)
def test_a_mistake_names_the_file_and_the_key(old, new, complaint):
    with pytest.raises(BadInput, match=complaint) as caught:
        load(FILE.replace(old, new))
    assert "campaign.toml" in str(caught.value)


@given(
    st.sampled_from(
        ["name", "seed", "inputs", "correlations", "models", "risks", "method", "design", "compute"]
    ),
    st.recursive(
        st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
        lambda inner: (
            st.lists(inner, max_size=2)
            | st.dictionaries(
                st.sampled_from(["name", "high", "mean", "output", "function"]), inner, max_size=2
            )
        ),
        max_leaves=4,
    ),
)
def test_any_value_of_any_table_is_taken_or_is_bad_input(key, value):
    campaign = load(FILE)
    with contextlib.suppress(BadInput):
        assert campaign.replace(**{key: value}).layout.columns
