"""What a user waits for: `fddc correct` with an empty cache, then again on a changed problem.

Run as `python -m benchmarks.waiting`. The problem is run again with another target and, if its
model has an epoch, once more at another. Each time is that of one whole process.
"""

import argparse
import datetime
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import example_texts, peak_memory_gb


def other_target(text: str) -> str:
    """With the first amplitude 5% larger or else the first frequency nudged."""
    for key, factor in (("amplitude", 1.05), ("frequency", 1 + 1e-5)):
        found = re.search(rf"^{key} = ([\d.e-]+)", text, re.MULTILINE)
        if found and float(found[1]):
            return text.replace(found[0], f"{key} = {float(found[1]) * factor!r}", 1)
    raise ValueError("The problem has no amplitude or frequency to change.")


def other_epoch(text: str) -> str:
    """Three days later."""
    if epoch := re.search(r'epoch = "(\d{4}-\d\d-\d\d)', text):
        later = datetime.date.fromisoformat(epoch[1]) + datetime.timedelta(days=3)
        text = text.replace(epoch[0], f'epoch = "{later}')
    return text


def run(name: str, text: str, folder: Path) -> float:
    problem, compiled = folder / "problem.toml", folder / "cache" / "compiled"
    problem.write_text(text, "utf-8")
    environment = os.environ | {"FDDC_CACHE_DIR": str(compiled.parent)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", "fddc_jax", "correct", str(problem), "--json", "--quiet"]
    before, start = set(compiled.glob("*")), time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    wall, programs = time.perf_counter() - start, len(set(compiled.glob("*")) - before)
    if not output:
        raise SystemExit(f"fddc correct gave no result for {name}.")
    result = json.loads(output)
    iterations = ", ".join(str(satellite["iterations"]) for satellite in result["satellites"])
    print(
        f"{name:<28}{wall:8.1f}{usage.ru_utime + usage.ru_stime:8.1f}{peak_memory_gb(usage):9.2f}"
        f"{programs:10}  {result['status']} in {iterations} iterations",
        flush=True,
    )
    return wall


def main() -> None:
    texts = example_texts()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(texts), default=list(texts))
    names = parser.parse_args().only
    print(f"{'':28}  wall s   CPU s  peak GB  compiled")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            cold = run(f"{name}, cold", texts[name], Path(folder))
            for label, change in ("other target", other_target), ("other epoch", other_epoch):
                if (text := change(texts[name])) != texts[name]:
                    print(f"    over cold: {run(f'  {label}', text, Path(folder)) / cold:.2f}")


if __name__ == "__main__":
    main()
