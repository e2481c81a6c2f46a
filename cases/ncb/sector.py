"""The sector in cylindrical coordinates: its mesh, faces, cables and time steps."""

from typing import Any

import basix.ufl
import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

from romkit_meshes import ncb

Expr = Any
DAY, YEAR = 86400.0, 365 * 86400.0
TENSIONING, START_UP, END = 2 * YEAR, 5 * YEAR, 54 * YEAR
INNER, OUTER, TOP, BASE, CUTS = 1, 2, 3, 4, 5
HOOP, VERTICAL = (1, 2, 3), (4, 5)


def schedule() -> np.ndarray:
    """Tensioning in one second, then 15 and 33 steps that grow geometrically from each event."""
    early = TENSIONING + np.geomspace(DAY, START_UP - TENSIONING, 15)
    late = START_UP + np.geomspace(5 * DAY, END - START_UP, 33)
    return np.concatenate([[TENSIONING, TENSIONING + 1], early, late])


class Sector:
    """The meshed box in (r, s, z). Vectors have the components (r, θ, z).

    Attributes:
        metric: r over the radius at which s is measured: the weight of an integral.
        faces: Tags of the facets.
        cables: Tags of the edges along the cables.
    """

    def __init__(self, comm: MPI.Comm, level: int) -> None:
        arrays, mine = ncb.load(level), slice(None if comm.rank == 0 else 0)
        geometry = ufl.Mesh(basix.ufl.element("P", "hexahedron", 1, shape=(3,)))
        self.mesh = dolfinx.mesh.create_mesh(comm, arrays["cells"][mine], geometry, arrays["points"][mine])
        self.r = ufl.SpatialCoordinate(self.mesh)[0]
        self.metric = self.r / ncb.MIDDLE
        faces = [(INNER, {0: ncb.INNER}), (OUTER, {0: ncb.OUTER}), (TOP, {2: ncb.HEIGHT}), (BASE, {2: 0.0})]
        self.faces = self._tag(2, [*faces, (CUTS, {1: 0.0}), (CUTS, {1: ncb.WIDTH})])
        lines = [{0: ncb.HOOP_RADIUS, 2: z} for z in ncb.HOOP_HEIGHTS]
        lines += [{0: ncb.VERTICAL_RADIUS, 1: s} for s in ncb.VERTICAL_ARCS]
        self.cables = self._tag(1, list(zip(HOOP + VERTICAL, lines, strict=True)))

    def measure(self, name: str, degree: int, **metadata: str) -> ufl.Measure:
        """`dx`, `ds` with the faces' tags, or `dr` with the cables'."""
        tags = {"dx": None, "ds": self.faces, "dr": self.cables}[name]
        return ufl.Measure(
            name, self.mesh, subdomain_data=tags, metadata={"quadrature_degree": degree, **metadata}
        )

    def grad(self, f: Expr) -> Expr:
        """The gradient of a scalar."""
        return ufl.as_vector([f.dx(0), f.dx(1) / self.metric, f.dx(2)])

    def vector_grad(self, u: Expr) -> Expr:
        """The gradient of a vector."""
        turning = ufl.as_matrix([[0, -u[1], 0], [0, u[0], 0], [0, 0, 0]]) / self.r
        return ufl.as_tensor([self.grad(each) for each in u]) + turning

    def cartesian(self, vector: Expr) -> Expr:
        """A vector's Cartesian components."""
        angle = ufl.SpatialCoordinate(self.mesh)[1] / ncb.MIDDLE
        c, s = ufl.cos(angle), ufl.sin(angle)
        return ufl.as_vector([c * vector[0] - s * vector[1], s * vector[0] + c * vector[1], vector[2]])

    def _tag(self, dimension: int, places: list[tuple[int, dict[int, float]]]) -> dolfinx.mesh.MeshTags:
        """Tag the entities on which the given coordinates have the given values."""
        self.mesh.topology.create_connectivity(dimension, 3)
        index_map = self.mesh.topology.index_map(dimension)
        entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        corners = self.mesh.geometry.x[dolfinx.mesh.entities_to_geometry(self.mesh, dimension, entities)]
        tags = np.zeros_like(entities)
        for tag, place in places:
            tags[np.all(np.abs(corners[..., list(place)] - list(place.values())) < 1e-8, axis=(1, 2))] = tag
        return dolfinx.mesh.meshtags(self.mesh, dimension, entities[tags > 0], tags[tags > 0])
