"""List the bundled problems, or print one."""

import argparse
import json
from importlib import resources

from fddc_jax.errors import InputError
from fddc_jax.rules import suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the problem to print")
    parser.add_argument("--json", action="store_true", help="print JSON: the files by name")


def run(arguments: argparse.Namespace) -> int:
    examples = _examples()
    if arguments.name is not None:
        name = arguments.name.removesuffix(".toml")
        if name not in examples:
            raise InputError(f"There is no example {name!r}. {suggest(name, examples)}")
        examples = {name: examples[name]}
    if arguments.json:
        print(json.dumps(examples, indent=2))
    elif arguments.name is not None:
        print(*examples.values(), end="")
    else:
        width = max(map(len, examples))
        for name, text in examples.items():
            print(f"{name:{width}}  {text.splitlines()[0].removeprefix('# ')}")
    return 0


def _examples() -> dict[str, str]:
    files = (resources.files("fddc_jax") / "examples").iterdir()
    return {
        file.name.removesuffix(".toml"): file.read_text("utf-8")
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith(".toml")
    }
