import json
import tomllib

import jsonschema
import pytest

from tests.support.studies import CASES, ROOT
from tools.generate import generated


def test_schemas_asyncapi_and_dashboard_have_not_drifted():
    assert [path.name for path, text in generated().items() if path.read_text() != text] == [], "run: make generated"


@pytest.mark.parametrize(
    ("schema", "path"),
    [
        ("table-study", CASES / "feeder-10.toml"),
        ("table-study", ROOT / "examples" / "devices.toml"),
        ("table-study", ROOT / "examples" / "feeder.toml"),
        ("network-study", ROOT / "examples" / "network.toml"),
        ("config", ROOT / "config.example.toml"),
        ("gateway-config", ROOT / "examples" / "gateway.toml"),
    ],
)
def test_the_examples_fit_their_schemas_and_a_stray_key_does_not(schema, path):
    validator = jsonschema.Draft202012Validator(json.loads((ROOT / "docs" / "schemas" / f"{schema}.json").read_text()))
    data = tomllib.loads(path.read_text())
    validator.validate(data)
    assert not validator.is_valid(data | {"stray": 1})
