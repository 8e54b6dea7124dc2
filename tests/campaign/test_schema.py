import re
import tomllib
from pathlib import Path

import jsonschema
import pytest

import tailspan
from tailspan.campaign.schema import campaign_schema
from tailspan.report.reference import reference_page

EXAMPLES = sorted((Path(tailspan.__file__).parent / "examples").glob("*/campaign.toml"))
SHORTEST = {
    "name": "beam",
    "inputs": {"x": {"distribution": "normal", "mean": 0, "std": 1}},
    "models": {"high": {"function": "beam.py:sag", "timeout": "5m"}},
    "risks": [{"output": "sag", "levels": 0.99}],
    "method": {"high_runs": 40},
}


@pytest.fixture(scope="module")
def validator():
    schema = campaign_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.parent.name)
def test_every_example_fits_the_schema(validator, path):
    validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))


def test_the_short_forms_fit_the_schema(validator):
    tailspan.Campaign(**SHORTEST)
    validator.validate(SHORTEST)


@pytest.mark.parametrize(
    "mistake",
    [
        {"sead": 1},
        {"inputs": {"x": {"distribution": "norml", "mean": 0, "std": 1}}},
        {"risks": [{"output": "sag", "levels": [99]}]},
        {"method": {"name": "monte-carlo"}},
        {"models": {"high": {"solver": "external", "deck": "a.inp"}}},
    ],
)
def test_the_schema_refuses_what_the_campaign_refuses(validator, mistake):
    with pytest.raises(tailspan.BadInput):
        tailspan.Campaign(**SHORTEST | mistake)
    assert not validator.is_valid(SHORTEST | mistake)


def test_the_reference_explains_every_key(validator):
    page = reference_page(validator.schema)
    for table in [validator.schema, *validator.schema["$defs"].values()]:
        for key in table.get("properties", ()):
            assert f"| `{key}` |" in page
    assert not re.findall(r"^\| `.*\|  \|$", page, re.MULTILINE)


def test_the_reference_page_is_current(validator):
    page = Path(__file__).parents[2] / "docs" / "reference.md"
    remedy = "run: tailspan schema --markdown -o docs/reference.md"
    assert page.read_text(encoding="utf-8") == reference_page(validator.schema), remedy
