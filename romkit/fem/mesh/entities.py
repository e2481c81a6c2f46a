"""The cells, facets and edges that an integral covers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
from dolfinx.mesh import Mesh, exterior_facet_indices

from romkit.errors import InputError
from romkit.fem.mesh.geometry import coordinates
from romkit.fem.mesh.ordering import first_sides
from romkit.kernels.subsets import Term

KINDS = ("cell", "exterior_facet", "interior_facet", "ridge", "vertex")


@dataclass(frozen=True)
class Selection:
    """Owned entities of one kind: their `numbers` (E,), and their `cells` and `local` numbers (E, sides)."""

    mesh: Mesh
    kind: str
    numbers: np.ndarray
    cells: np.ndarray
    local: np.ndarray

    @property
    def codes(self) -> np.ndarray:
        """Numbers that tell entities of different kinds apart."""
        return self.numbers.astype(np.int64) * len(KINDS) + KINDS.index(self.kind)

    @property
    def dimension(self) -> int:
        """That of the entities."""
        return _dimension(self.mesh, self.kind)

    def orientation(self) -> np.ndarray:
        """(E, 4): see `FormTerm`."""
        out = np.zeros((len(self.numbers), 4), dtype=np.int32)
        out[:, : self.local.shape[1]] = self.local
        if self.kind == "interior_facet":
            topology = self.mesh.topology
            topology.create_entity_permutations()
            facets = basix.cell.sub_entity_connectivity(self.mesh.basix_cell())[topology.dim - 1]
            out[:, 2:] = topology.get_facet_permutations().reshape(-1, len(facets))[self.cells, self.local]
        return out

    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Points in the first cell's reference coordinates, (E or 1, Q, d), and physical weights, (E, Q)."""
        points, weights, axes = reference_rule(
            self.mesh.basix_cell(), _dimension(self.mesh, self.kind), degree
        )
        if self.kind != "cell":
            points, axes = points[self.local[:, 0]], axes[self.local[:, 0]]
        tangents = coordinates(self.mesh, self.cells[:, 0], points, 1) @ axes.swapaxes(1, 2)[:, None]
        return points, weights * np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents))


def reference_rule(
    cell: basix.CellType, dimension: int, degree: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A quadrature rule on each of a reference cell's S entities of one dimension: points (S, Q, d),
    weights (Q,), and each entity's axes (S, dimension, d)."""
    corners = basix.geometry(cell)[np.array(basix.topology(cell)[dimension])]
    axes = (
        corners[:, [1, 2, 4][:dimension] if corners.shape[1] == 8 else slice(1, dimension + 1)]
        - corners[:, :1]
    )
    if dimension == 0:
        return corners, np.ones(1), axes
    points, weights = basix.make_quadrature(basix.cell.sub_entity_type(cell, dimension, 0), degree)
    return corners[:, :1] + points @ axes, weights, axes


def select(mesh: Mesh, kind: str, markers: Any = None, subdomain: Any = "everywhere") -> Selection:
    """The entities of a UFL integral, from its type, `subdomain_data` and `subdomain_id`."""
    dimension, topology = _dimension(mesh, kind), mesh.topology
    topology.create_entities(dimension)
    topology.create_connectivity(dimension, topology.dim)
    topology.create_connectivity(topology.dim, dimension)
    numbers = np.arange(topology.index_map(dimension).size_local)
    if kind == "exterior_facet":
        numbers = exterior_facet_indices(topology)
    elif kind == "interior_facet":
        numbers = np.setdiff1d(numbers, exterior_facet_indices(topology))
    if subdomain in ("everywhere", "otherwise"):
        return _selection(mesh, kind, numbers)
    if markers is None:
        raise InputError(f"an integral over the subdomain {subdomain} has a measure without subdomain_data")
    ids = np.atleast_1d(subdomain)
    if not hasattr(markers, "indices"):
        return _listed(mesh, kind, [np.ravel(entries) for tag, entries in markers if tag in ids])
    if markers.dim != dimension:
        raise InputError(f"a {kind} integral has tags of dimension {markers.dim}; it needs {dimension}")
    return _selection(mesh, kind, np.intersect1d(numbers, markers.indices[np.isin(markers.values, ids)]))


@dataclass(frozen=True)
class Entities:
    """The owned entities of some terms, each once: the columns of an EQ matrix.

    Attributes:
        codes: (E,) sorted; see `Selection.codes`.
        measures: (E,) volumes, areas or lengths.
        midpoints: (E, gdim).
    """

    codes: np.ndarray
    measures: np.ndarray
    midpoints: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh, terms: Sequence[Term]) -> "Entities":
        """Those that `terms` cover."""
        codes = np.unique(np.concatenate([np.empty(0, int), *[term.entities for term in terms]]))
        measures, midpoints = np.empty(len(codes)), np.empty((len(codes), mesh.geometry.dim))
        for index in np.unique(codes % len(KINDS)):
            rows = codes % len(KINDS) == index
            kind = KINDS[index].replace("interior", "exterior")
            selection = _selection(mesh, kind, codes[rows] // len(KINDS))
            points, weights = selection.quadrature(2)
            measures[rows] = weights.sum(1)
            midpoints[rows] = coordinates(mesh, selection.cells[:, 0], points)[..., 0].mean(1)
        return cls(codes, measures, midpoints)

    @property
    def kinds(self) -> np.ndarray:
        """Each entity's place in `KINDS`."""
        return self.codes % len(KINDS)

    def columns(self, term: Term) -> np.ndarray:
        """Where a term's entities are among these."""
        return np.searchsorted(self.codes, term.entities)


def _dimension(mesh: Mesh, kind: str) -> int:
    if kind not in KINDS:
        raise InputError(f"romkit cannot reduce {kind} integrals; it takes dx, ds, dS, dr and dP")
    return 0 if kind == "vertex" else mesh.topology.dim - {"cell": 0, "ridge": 2}.get(kind, 1)


def _cell_entities(mesh: Mesh, dimension: int) -> np.ndarray:
    count = len(basix.topology(mesh.basix_cell())[dimension])
    return mesh.topology.connectivity(mesh.topology.dim, dimension).array.reshape(-1, count)


def _selection(mesh: Mesh, kind: str, numbers: np.ndarray) -> Selection:
    if kind == "cell":
        return Selection(mesh, kind, numbers, numbers[:, None], np.zeros((len(numbers), 1), dtype=int))
    dimension = _dimension(mesh, kind)
    links = mesh.topology.connectivity(dimension, mesh.topology.dim)
    first = links.offsets[numbers]
    cells = links.array[first][:, None]
    if kind == "interior_facet":
        if mesh.comm.allreduce(int(np.sum(links.offsets[numbers + 1] - first < 2))):
            raise InputError(
                "dS integrals on several ranks need ghost cells: create the mesh with "
                "ghost_mode=GhostMode.shared_facet"
            )
        cells = first_sides(mesh, np.column_stack([cells, links.array[first + 1]]))
    local = (_cell_entities(mesh, dimension)[cells] == numbers[:, None, None]).argmax(2)
    return Selection(mesh, kind, numbers, cells, local)


def _listed(mesh: Mesh, kind: str, lists: list[np.ndarray]) -> Selection:
    """Entities that the user gave as cells, or as pairs of a cell and a local number."""
    entries = np.concatenate([np.empty(0, dtype=int), *lists])
    if kind == "cell":
        return _selection(mesh, kind, entries)
    pairs = entries.reshape(-1, 2 if kind == "interior_facet" else 1, 2)
    numbers = _cell_entities(mesh, _dimension(mesh, kind))[pairs[:, 0, 0], pairs[:, 0, 1]]
    return Selection(mesh, kind, numbers, pairs[..., 0], pairs[..., 1])
