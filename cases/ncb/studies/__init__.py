"""The studies of the paper's section 4.2."""

from romkit_cases.ncb.studies.reduction import quadrature, sampling
from romkit_cases.ncb.studies.response import meshes, response

TITLE = "The containment wall: the paper's studies, reproduced"
STUDIES = {"response": response, "meshes": meshes, "quadrature": quadrature, "sampling": sampling}
