"""The studies of the paper's section 4.1."""

from romkit_cases.ls89.studies.flow import flow, meshes
from romkit_cases.ls89.studies.sampling import sampling
from romkit_cases.ls89.studies.training import cost, incremental

TITLE = "The LS89 cascade: the paper's studies, reproduced"
STUDIES = {"cost": cost, "incremental": incremental, "sampling": sampling, "meshes": meshes, "flow": flow}
