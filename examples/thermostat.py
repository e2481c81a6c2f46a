"""An input in time: a steel block with a heater, under an on-off thermostat.

The model is trained on signals that romkit makes, with steps of 5 to 20 s, for 20 minutes. The thermostat
then runs it in a closed loop, with steps of 5 s for an hour. thermostat_fmu.py does the same with an FMU.
"""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

LENGTH, HEIGHT, DEPTH = 0.06, 0.02, 0.1
CAPACITY, AMBIENT, EMISSIVITY, STEFAN_BOLTZMANN = 3.9e6, 20.0, 0.8, 5.67e-8
FULL_POWER, TOO_COLD, TOO_HOT = 200.0, 88.0, 92.0
LABELS = {
    "power": "heater power (W)",
    "convection": "convection (W/m²K)",
    "sensor": "sensor (°C)",
    "loss": "heat loss (W)",
    "temperature": "temperature (°C)",
    "time": "time (s)",
}


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.UnsteadyProblem:
    """A section of the block. Its conductivity grows with the temperature, and its faces radiate."""
    domain = dolfinx.mesh.create_rectangle(comm, [[0, 0], [LENGTH, HEIGHT]], [12 * 2**mesh, 4 * 2**mesh])
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 2))
    T, previous, v = dolfinx.fem.Function(V, name="temperature"), dolfinx.fem.Function(V), ufl.TestFunction(V)
    previous.x.array[:] = AMBIENT
    convection, power, step = (dolfinx.fem.Constant(domain, each) for each in (30.0, 0.0, 20.0))

    x, y = ufl.SpatialCoordinate(domain)
    heater = ufl.conditional(ufl.And(abs(x - 0.015) < 0.005, abs(y - 0.01) < 0.005), 1 / (0.01**2 * DEPTH), 0)
    radiation = EMISSIVITY * STEFAN_BOLTZMANN * ((T + 273.15) ** 4 - (AMBIENT + 273.15) ** 4)
    loss = convection * (T - AMBIENT) + radiation
    conduction = (14.6 + 0.013 * T) * ufl.dot(ufl.grad(T), ufl.grad(v))
    F = ((CAPACITY * (T - previous) / step - power * heater) * v + conduction) * ufl.dx + loss * v * ufl.ds
    return romkit.UnsteadyProblem(
        F,
        T,
        times=np.linspace(0, 1200, 61),
        previous=previous,
        step=step,
        step_range=(5.0, 20.0),
        parameters={"convection": romkit.Parameter(convection, 10.0, 60.0)},
        signals={"power": romkit.Signal(power, 0.0, FULL_POWER)},
        outputs={"sensor": romkit.PointValues(T, [0.04, HEIGHT]), "loss": DEPTH * loss * ufl.ds},
        view=romkit.View(labels=LABELS),
    )


def closed_loop(model: romkit.Model, convection: float, step: float, end: float) -> list[romkit.Solution]:
    """The solution of each step."""
    run, power, solutions = model.start(convection=convection), FULL_POWER, []
    while run.time < end:
        solutions.append(solution := run.step(step, power=power))
        if not solution.converged:
            raise romkit.ConvergenceError(solution.message)
        if not TOO_COLD < solution.outputs["sensor"] < TOO_HOT:
            power = FULL_POWER if solution.outputs["sensor"] <= TOO_COLD else 0.0
    return solutions


DEFAULTS = {"tol": 1e-4}

if __name__ == "__main__":
    model = romkit.train(problem, **DEFAULTS)
    model.save("thermostat.rom")
    for each in closed_loop(model, convection=35.0, step=5.0, end=3600.0)[23::24]:
        time, sensor, error = each.outputs["time"], each.outputs["sensor"], each.errors["sensor"]
        print(f"{time:5.0f} s {each.parameters['power']:4.0f} W {sensor:8.3f} ± {error:.3f} °C")
