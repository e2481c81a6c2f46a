"""The creep law at one point, under a stress history: python cases/ncb/point.py FILE.toml

The default constants are in Pa, s and °C. In other units, give every modulus and viscosity.
"""

import sys
from pathlib import Path

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit
from romkit_cases.ncb.burger import SCALES, Burger, Material
from romkit_cases.ncb.point_file import COMPONENTS, Loading, read


def burger(mesh: dolfinx.mesh.Mesh, loading: Loading, step: dolfinx.fem.Constant) -> Burger:
    """The law under a uniform climate."""
    humidity, temperature = (uniform(mesh, loading, [name]) for name in ("humidity", "temperature"))
    return Burger(
        Material(**{name: dolfinx.fem.Constant(mesh, value) for name, value in loading.material.items()}),
        step,
        humidity=(humidity.before[0], humidity.now[0]),
        temperature=(temperature.before[0], temperature.now[0]),
        **loading.switches,  # type: ignore[arg-type]
    )


def uniform(mesh: dolfinx.mesh.Mesh, loading: Loading, names: list[str]) -> romkit.History:
    """Lists of the history, as a vector field on a mesh of one cell."""
    space = dolfinx.fem.functionspace(mesh, ("DG", 0, (len(names),)))
    return romkit.History(
        space, loading.history["time"], np.column_stack([loading.history[each] for each in names])
    )


def strains(loading: Loading) -> np.ndarray:
    """The strain's six tensor components at each time. The strain itself is the unknown of one cell."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    stress = uniform(mesh, loading, [f"stress_{each}" for each in COMPONENTS])
    strain, step = dolfinx.fem.Function(stress.now.function_space), dolfinx.fem.Constant(mesh, 1.0)
    v, dx = ufl.TestFunction(strain.function_space), ufl.dx(mesh, degree=0)
    problem = romkit.UnsteadyProblem(
        -sum(scale * stress.now[i] * v[i] for i, scale in enumerate(SCALES.tolist())) * dx,
        strain,
        laws=[burger(mesh, loading, step).law(strain, dx)],
        times=loading.history["time"],
        step=step,
        outputs={"strain": romkit.PointValues(strain, [0.5])},
    )
    return np.vstack([np.zeros(6), romkit.solve(problem).outputs["strain"] / SCALES])


def main(arguments: list[str]) -> int:
    """Print the strains as CSV."""
    if len(arguments) != 1 or arguments[0] in ("-h", "--help"):
        print(f"{__doc__}Example files are in {Path(__file__).parent / 'points'}.", file=sys.stderr)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    try:
        loading = read(Path(arguments[0]))
        rows = np.column_stack([loading.history["time"], strains(loading)])
    except romkit.RomkitError as error:
        print(f"point.py: error: {arguments[0]}: {error}", file=sys.stderr)
        return 2 if isinstance(error, romkit.InputError) else 1
    print(",".join(["time", *[f"strain_{each}" for each in COMPONENTS]]))
    for row in rows.tolist():
        print(",".join(map(repr, row)))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if MPI.COMM_WORLD.rank == 0 else 0)
