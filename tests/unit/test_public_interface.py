import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import meshtune
from meshtune.cli.main import app

FARM = Path(__file__).parents[2] / "examples" / "farm.toml"


def test_plan_file_gives_what_the_command_prints():
    plan = meshtune.plan_file(FARM, radios=3, channels=[36, 40, 44], solver="paper")
    options = ["--radios", "3", "--channels", "36,40,44", "--solver", "paper", "--json"]
    printed = json.loads(CliRunner().invoke(app, ["plan", str(FARM), *options]).stdout)
    assert plan == {key: printed[key] for key in ("links", "nodes", "summary", "notes")}


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "best"},
        {"objective": "speed"},
        {"radios": 0},
        {"radios": 99},
        {"channels": [37]},
        {"channels": []},
    ],
    ids=str,
)
def test_a_wrong_option_is_an_input_error(options):
    with pytest.raises(meshtune.InputError):
        meshtune.plan_file(FARM, **{"solver": "paper"} | options)
