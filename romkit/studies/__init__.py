"""What the bundled cases' reproductions are written with. It is not part of the stable interface."""

from romkit.linalg.greedy import pod_strong_greedy, strong_greedy
from romkit.linalg.pod import nested_pod
from romkit.online.fields import Frame
from romkit.report import plots
from romkit.studies.experiments import Experiments
from romkit.studies.results import Claim, Plot, Result, Table
from romkit.training.clock import PAPER_PHASES as PHASES

__all__ = [
    "PHASES",
    "Claim",
    "Experiments",
    "Frame",
    "Plot",
    "Result",
    "Table",
    "nested_pod",
    "plots",
    "pod_strong_greedy",
    "strong_greedy",
]
