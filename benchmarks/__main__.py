"""python -m benchmarks [NAME]... [--quick] [--turns N] [--out DIR]"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.ratio import Ratio
from benchmarks.rows import ROWS, TARGETS
from romkit.writing import write_text

HEADER = (
    "| Name | What | Beside | Must | Aim | Measured | Verdict | Details |\n|---|---|---|---|---|---|---|---|"
)


def line(name: str, ratio: Ratio, quick: bool) -> str:
    """One row of the table."""
    verdict = "" if ratio.must is None else "quick" if quick else "met" if ratio.met else "**missed**"
    must, aim, value = (
        "" if each is None else ratio.shown(each) for each in (ratio.must, ratio.aim, ratio.value)
    )
    return (
        f"| {name} | {ratio.what} | {ratio.beside} | {'≤ ' * ratio.at_most}{must} | {aim} | "
        f"{value} | {verdict} | {ratio.details} |"
    )


def main() -> int:
    """Print the table. The status is 1 if a full run misses a target."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Run on an idle machine with two cores."
    )
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(ROWS)}; the default is those up to {TARGETS[-1]}",
    )
    parser.add_argument(
        "--quick", action="store_true", help="use small meshes, on which the targets do not apply"
    )
    parser.add_argument(
        "--out", type=Path, help="keep the measurements and table.md here, and go on from those it holds"
    )
    parser.add_argument("--turns", type=int, default=3, help="how often two sides are timed in turn")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in ROWS]:
        parser.error(f"there is no benchmark {unknown[0]!r}; there are {', '.join(ROWS)}")
    lines, missed = [HEADER], False
    print(HEADER, flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(
            (arguments.out or Path(scratch)).absolute() / ("quick" if arguments.quick else ""),
            arguments.quick,
            1 if arguments.quick else max(arguments.turns, 1),
        )
        for name in arguments.names or TARGETS:
            for ratio in ROWS[name](bench):
                lines.append(line(name, ratio, arguments.quick))
                missed = missed or not (ratio.met or arguments.quick)
                print(lines[-1], flush=True)
        write_text(bench.out / "table.md", "\n".join(lines) + "\n", is_own=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
