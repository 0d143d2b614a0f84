"""A release's public names, signatures and flags as JSON. Run it on a release to record one."""

import argparse
import dataclasses
import inspect
import itertools
import json

import fddc_jax as fddc
from fddc_jax.cli.main import build_parser


def parameters(function):
    """Rows of name, kind and default."""

    def default(value):
        plain = isinstance(value, bool | int | float | str | None)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "..."

    found = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in found if _is_public(p)]


def _is_public(parameter):
    return parameter.name not in ("self", "cls") and not parameter.name.startswith("_")


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {*dir(tuple), *dir(Exception)}
    return sorted({name for name in [*dir(kind), *fields] if name[0] != "_"} - inherited)


def calls():
    found = {}
    for name in fddc.__all__:
        value = getattr(fddc, name)
        if not inspect.isclass(value):
            found[name] = parameters(value) if callable(value) else []
            continue
        constructor = value.__new__ if issubclass(value, tuple) else value.__init__
        found[name] = [] if issubclass(value, Exception) else parameters(constructor)
        for member in members(value):
            method = getattr(value, member, None)
            found[f"{name}.{member}"] = parameters(method) if inspect.isfunction(method) else []
    return found


def flags():
    """By command and flag: how many values it takes, and its choices."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in commands.choices.items():
        places = itertools.count(1)
        for action in parser._actions:
            for flag in action.option_strings or [next(places)]:
                takes = [action.nargs, action.required, sorted(action.choices or [])]
                found[f"fddc {command} {flag}"] = takes
    return found


if __name__ == "__main__":
    rows = (f" {json.dumps(key)}: {json.dumps(row)}" for key, row in (calls() | flags()).items())
    print("{", ",\n".join(rows), "}", sep="\n")
