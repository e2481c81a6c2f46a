"""The commands and their options. Each imports what it needs when it runs, so that `eval` starts quickly."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from romkit import __version__
from romkit.errors import InputError, RomkitError, missing_install

_PATH = click.Path(path_type=Path, readable=False)
_mesh = click.option("--mesh", type=int, metavar="K", help="The level in the case's hierarchy of meshes.")
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
_values = click.argument(
    "values", nargs=-1, metavar="[NAME=VALUE]...", callback=lambda _c, _p, v: assignments(v)
)
_petsc = click.option(
    "--petsc",
    "petsc_options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=lambda _c, _p, v: assignments(v),
    help="A PETSc option for the full-order linear solver. May be repeated.",
)


def assignments(words: Sequence[str]) -> dict[str, str]:
    """`name=value` arguments."""
    values: dict[str, str] = {}
    for word in words:
        name, sign, value = word.rpartition("=")
        if not sign or not name:
            hint = "; pass a file of parameters with --table" * word.lower().endswith((".csv", ".tsv"))
            raise InputError(f"expected name=value, without spaces, not {word!r}{hint}")
        if name in values:
            raise InputError(f"{name} is given twice")
        values[name] = value
    return values


def _tolerances(words: Sequence[str]) -> dict[str | None, float]:
    """`[name=]number` arguments. A number alone has the key None."""
    values: dict[str | None, float] = {}
    for word in words:
        name, sign, number = word.rpartition("=")
        if (key := name if sign else None) in values:
            raise InputError("--output-tol is given twice" + f" for {name}" * bool(sign))
        try:
            values[key] = float(number)
        except ValueError:
            raise InputError(f"--output-tol takes a number, or name=number, not {word!r}") from None
    return values


@contextmanager
def _training_install() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise RomkitError(missing_install("this command", error)) from error


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
)
@click.version_option(__version__)
@click.pass_context
def romkit(context: click.Context) -> None:
    """Hyper-reduced models from UFL forms.

    CASE is ls89, ncb, or a Python file that defines problem(comm, mesh). Every command runs alone or
    under mpirun.
    """
    # What click itself does without a command depends on its version.
    if context.invoked_subcommand is None:
        click.echo(context.get_help(), err=True)
        context.exit(2)


@romkit.command()
@click.argument("case")
@click.option(
    "--out", type=_PATH, metavar="DIR", help="For the results and the checkpoint.  [default: out/CASE]"
)
@_mesh
@click.option("--coarse-mesh", type=int, metavar="K", help="A coarser level, for two-fidelity sampling.")
@click.option("--start-mesh", type=int, metavar="K", help="A still coarser one, for solves without a guess.")
@click.option(
    "--strategy", metavar="NAME", help="vanilla, incremental, multifidelity or fast.  [default: fast]"
)
@click.option("--tol", type=float, metavar="X", help="Stop at this relative error.")
@click.option(
    "--output-tol",
    multiple=True,
    metavar="[NAME=]X",
    callback=lambda _c, _p, v: _tolerances(v),
    help="Train one output, or all, to this error over its largest value. May be repeated.",
)
@click.option("--modes", type=int, metavar="N", help="Stop at this many modes.")
@click.option("--solves", type=int, metavar="N", help="Stop after this many full-order solves.")
@click.option("--eq-tol", type=float, metavar="X", help="The tolerance of the empirical quadrature.")
@click.option("--eq-points", type=int, metavar="N", help="Extra parameters at which a steady rule is fitted.")
@click.option("--compression", metavar="NAME", help="For trajectories: nested (the default) or hapod.")
@click.option("--test", type=int, metavar="N", help="Measure the error on N random parameters.")
@click.option("--seed", type=int, metavar="S", help="Of the test parameters.")
@click.option("--ranks-per-solve", type=int, metavar="K", help="Split the ranks into groups of K.")
@_petsc
@click.option("--restart", is_flag=True, help="Discard the checkpoint in DIR.")
def train(case: str, out: Path | None, **options: Any) -> None:
    """Train a model. Writes model.rom, summary.json and report.html."""
    with _training_install():
        from romkit.cli.train import train_case
    train_case(case, out or Path("out") / Path(case).stem, options)


@romkit.command()
@click.argument("case")
@_values
@_mesh
@_petsc
@_json
@click.option("--out", type=_PATH, metavar="DIR", help="Write fields for ParaView, and plots.")
def solve(case: str, values: dict[str, str], as_json: bool, out: Path | None, **options: Any) -> None:
    """One full-order solve."""
    with _training_install():
        from romkit.cli.solve import solve_case
    solve_case(case, values, options, as_json, out)


@romkit.command("eval")
@click.argument("model", type=_PATH)
@_values
@click.option(
    "--table",
    type=_PATH,
    metavar="FILE",
    help="Solve each row of a CSV file (- is standard input); print CSV.",
)
@_json
@click.option("--errors", is_flag=True, help="Add the estimated errors. A terminal gets them anyway.")
@click.option("--gradients", is_flag=True, help="Add the outputs' derivatives by the parameters.")
@click.option("--extrapolate", is_flag=True, help="Allow values outside the trained ranges.")
@click.option("--out", type=_PATH, metavar="DIR", help="Write fields for ParaView.")
def evaluate(
    model: Path, values: dict[str, str], table: Path | None, extrapolate: bool, errors: bool, **options: Any
) -> int:
    """Solve a saved model. It holds code: use only files that you trust."""
    from romkit.cli.evaluate import evaluate_one, evaluate_table

    if table is None:
        return evaluate_one(model, values, extrapolate, errors, **options)
    if values or any(options.values()):
        raise InputError(
            "--table takes no name=value, --json, --gradients or --out; keep its CSV with > FILE"
        )
    return evaluate_table(model, table, extrapolate, errors)


@romkit.command()
@click.argument("model", type=_PATH)
@click.option(
    "--to",
    type=click.Choice(["c", "fmu", "html"], case_sensitive=False),
    required=True,
    help="C source, a Co-Simulation FMU, or a web page that runs the model.",
)
@click.option("--out", type=_PATH, required=True, help="The folder for C, or else the file.")
@click.option("--fmi", type=click.Choice(["2", "3"]), help="The version of an FMU.  [default: 2]")
@click.option("--name", help="The prefix of the C functions, the name of the FMU, or the title of the page.")
@click.option("--extrapolate", is_flag=True, help="Let an FMU take inputs outside the trained ranges.")
def export(model: Path, **options: Any) -> None:
    """Write a saved model in a form that needs no Python."""
    from romkit.cli.export import export_model

    export_model(model, **options)


@romkit.command()
@click.argument("model", type=_PATH)
@_json
def info(model: Path, as_json: bool) -> None:
    """Describe a saved model, without compiling or running anything."""
    from romkit.cli.printing import print_info
    from romkit.online.archive import Archive

    print_info(Archive(model), as_json)


@romkit.command()
@click.argument("case")
@click.option(
    "--out", type=_PATH, metavar="DIR", help="For figures, data and the page.  [default: out/reproduce-CASE]"
)
@click.option("--only", metavar="NAME", help="Run one study.")
@click.option("--quick", is_flag=True, help="Use small meshes.")
def reproduce(case: str, out: Path | None, only: str | None, quick: bool) -> None:
    """Run the paper's studies, and judge its claims."""
    with _training_install():
        from romkit.cli.reproduce import reproduce_case
    reproduce_case(case, out or Path(f"out/reproduce-{case}{'-quick' * quick}"), only, quick)
