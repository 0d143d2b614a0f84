"""A program or a script written for release 0.1.0 still finds everything that it used."""

import json
from pathlib import Path

import pytest
from promises.surface import calls, flags

RELEASED = json.loads((Path(__file__).parent / "surface-0.1.0.json").read_text())
FLAGS = {name: takes for name, takes in RELEASED.items() if name.startswith("fddc ")}
CALLS = {name: rows for name, rows in RELEASED.items() if name not in FLAGS}

# Left out, `method` is still L-NAFF, unless that would meet the targets of a blend and not a mode.
for name in "correct", "correct_batch", "correct_constellation":
    CALLS[name] = [row.replace("KEYWORD_ONLY 'naff'", "KEYWORD_ONLY None") for row in CALLS[name]]


def breaks(then, now):
    """The parameters that would make some call of the old signature fail, or mean another thing."""
    old, new = ({row.split()[0]: row.split(" ", 2)[1:] for row in rows} for rows in (then, now))
    in_order = [name for name, (kind, _) in new.items() if "POSITIONAL" in kind]
    for place, (name, (kind, default)) in enumerate(old.items()):
        moved = "POSITIONAL" in kind and in_order[place : place + 1] != [name]
        if name not in new or moved or default not in ("required", new[name][1]):
            yield name
    for name, (kind, default) in new.items():
        if name not in old and default == "required" and not kind.startswith("VAR"):
            yield name


def test_every_name_is_kept_and_takes_what_it_took():
    now = calls()
    assert CALLS.keys() - now.keys() == set()
    broken = {name: list(breaks(rows, now[name])) for name, rows in CALLS.items()}
    assert {name: parameters for name, parameters in broken.items() if parameters} == {}


def test_every_flag_is_kept_and_no_new_one_is_required():
    now = flags()
    for name, (count, required, choices) in FLAGS.items():
        assert now[name][0] == count or (count is None and now[name][0] in ("?", "+", "*")), name
        assert now[name][1] <= required, name
        assert not now[name][2] or (choices and set(choices) <= set(now[name][2])), name
    commands = {name.split()[1] for name in FLAGS}
    assert not [n for n in now.keys() - FLAGS if n.split()[1] in commands and now[n][1]]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a POSITIONAL_OR_KEYWORD 0", "b POSITIONAL_OR_KEYWORD 1", "c KEYWORD_ONLY 2"], []),
        (["a KEYWORD_ONLY required", "b KEYWORD_ONLY 1"], ["a"]),
        (["a POSITIONAL_OR_KEYWORD required", "b KEYWORD_ONLY 2"], ["b"]),
        (["a POSITIONAL_OR_KEYWORD required", "c KEYWORD_ONLY required"], ["b", "c"]),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert list(breaks(["a POSITIONAL_OR_KEYWORD required", "b KEYWORD_ONLY 1"], now)) == broken
