"""The closed loop of thermostat.py, with the model as an FMU. It needs FMPy, and nothing of romkit.

python examples/thermostat.py
romkit export thermostat.rom --to fmu --out thermostat.fmu
python examples/thermostat_fmu.py thermostat.fmu
"""

import sys

import fmpy
import numpy as np

FULL_POWER, TOO_COLD, TOO_HOT = 200.0, 88.0, 92.0


def closed_loop(file: str, convection: float, step: float, end: float) -> np.ndarray:
    """A record for each time, from the initial one. The FMU may be of FMI 2 or 3."""
    description = fmpy.read_model_description(file)
    references = {each.name: [each.valueReference] for each in description.modelVariables}
    kind = "Real" if description.fmiVersion == "2.0" else "Float64"

    def switch(time: float, recorder: fmpy.simulation.Recorder) -> bool:
        (sensor,) = getattr(recorder.fmu, f"get{kind}")(references["sensor"])
        if not TOO_COLD < sensor < TOO_HOT:
            getattr(recorder.fmu, f"set{kind}")(
                references["power"], [FULL_POWER if sensor <= TOO_COLD else 0.0]
            )
        return True

    return fmpy.simulate_fmu(
        file,
        stop_time=end,
        output_interval=step,
        start_values={"convection": convection, "power": FULL_POWER},
        output=["sensor", "sensor_error"],
        step_finished=switch,
    )


if __name__ == "__main__":
    for time, sensor, error in closed_loop(sys.argv[1], convection=35.0, step=5.0, end=3600.0)[24::24]:
        print(f"{time:5.0f} s {sensor:8.3f} ± {error:.3f} °C")
