"""Messages speak of commands and space files, not of Python."""

import re

import pytest
from cli_support import new_study, refuse, succeed

import cro_asktell as cro

PYTHON = re.compile(
    r"\b(Float|Int|Choice|Levels|Normal|None|True|False|ACRO)\b|\w\(\)|\w=|\((str|int|float|list|dict|bool)\)"
)
BAD_TABLES = [
    'type="float"\nlow=5\nhigh=1',
    'type="float"\nlow=0\nhigh=1\nlog=true',
    'type="float"\nlow=1\nhigh=inf',
    'type="float"\nlow=1\nhigh=2\nlog=1',
    'type="float"\nlow=true\nhigh=2',
    'type="float"\nlow=[1]\nhigh=2',
    'type="float"\nlow=-1e308\nhigh=1e308',
    'type="float"\nlow=0\nhigh=1e300\nstep=1e-300',
    'type="int"\nlow=1\nhigh=9\nlog=true\nstep=2',
    'type="int"\nlow=1.5\nhigh=9',
    'type="int"\nlow=1\nhigh=9\nwhen="y"',
    'type="int"\nlow=1\nhigh=9\nwhen={y=[]}',
    'type="int"\nlow=1\nhigh=9\nwhen={y=[1]}\n[y]\ntype="float"\nlow=0\nhigh=1',
    'type="int"\nlow=1\nhigh=9\nwhen={y=[7]}\n[y]\ntype="int"\nlow=0\nhigh=1',
    'type="choice"\nvalues="ab"',
    'type="choice"\nvalues=[true,true]',
    'type="levels"\nvalues=[0,1]\nlog=true',
    'type="levels"\nvalues=[1,1.0]',
    'type="levels"\nvalues=[]',
    'type="normal"\nmean=0\nsigma=1\nlow=3',
]


@pytest.mark.parametrize("table", BAD_TABLES)
def test_a_bad_space_file(tmp_path, table):
    (space := tmp_path / "space.toml").write_text(f"[x]\n{table}\n")
    message = refuse("init", tmp_path / "study.json", "--space", space).replace(str(tmp_path), "")
    assert not PYTHON.search(message), message


def test_other_mistakes(tmp_path):
    study = new_study(tmp_path, {"x": cro.Int(0, 10, step=5)}, [{"x": 5}])
    (space := tmp_path / "space.toml").write_text('[x]\ntype="int"\nlow=0\nhigh=1')
    succeed("tell", study, 0, 1)
    messages = {
        "--budget": refuse("init", tmp_path / "new.json", "--space", space, "--algorithm", "acro"),
        "there is no trial 7": refuse("cancel", study, 7),
        "--overwrite": refuse("fail", study, 0),
        "between the steps of 5": succeed("tell", study, "--csv", "-", stdin="x,value\n7,2\n").stderr,
        "outside its range of 0 to 10": succeed("tell", study, "--csv", "-", stdin="x,value\n20,0\n").stderr,
        "not in the space: 'x' is 20": succeed("best", study).stderr,
        "trial 2, not in the space": succeed("status", study).stdout.partition("best")[2].partition("\n")[0],
    }
    for expected, message in messages.items():
        assert expected in message and not PYTHON.search(message), message
