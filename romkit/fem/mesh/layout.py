"""Where unknowns live: on their rank, in the local vector that kernels read, and in files."""

import functools
from collections.abc import Callable

import basix
import numpy as np
import scipy.linalg
import scipy.sparse
from dolfinx import fem
from mpi4py import MPI

from romkit.fem.mesh import collectives
from romkit.fem.mesh.ordering import Order, lasting_input_order, position_order
from romkit.fem.mesh.symmetry import only_moves, renumbering

# Of the entries of a reference cell's matrices, which are near one.
_ROUND_OFF = 1e-14


def cell_dofs(space: fem.FunctionSpace) -> np.ndarray:
    """(cells, unknowns of a cell): positions in a function's `x.array`. Ghost cells are included."""
    blocks, size = space.dofmap.list, space.dofmap.bs
    dofs = blocks[:, :, None] * size + np.arange(size, dtype=np.int32)
    return dofs.reshape(len(blocks), blocks.shape[1] * size)


def reference_map(space: fem.FunctionSpace, inverse: bool = False) -> scipy.sparse.csr_array | None:
    """The matrix from `x.array` to each cell's unknowns with their orientation undone, if there is any.

    With `inverse`, the transpose of the matrix that takes them back, once for each cell.
    """
    if not space.element.needs_dof_transformations:
        return None
    space.mesh.topology.create_entity_permutations()
    dofs, codes = cell_dofs(space), space.mesh.topology.get_cell_permutation_info()
    width, parts = dofs.shape[1], [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for code in np.unique(codes):
        block = _orientation(space.ufl_element(), int(code))
        block = np.linalg.inv(block).T if inverse else block
        rows, columns = np.nonzero(np.abs(block) > _ROUND_OFF)
        cells = np.flatnonzero(codes == code)
        values = np.tile(block[rows, columns], len(cells))
        parts.append((values, (cells[:, None] * width + rows).ravel(), dofs[cells][:, columns].ravel()))
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    index_map = space.dofmap.index_map
    size = (index_map.size_local + index_map.num_ghosts) * space.dofmap.index_map_bs
    return scipy.sparse.csr_array((values, (rows, columns)), shape=(dofs.size, size))


def cell_values(space: fem.FunctionSpace, arrays: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The unknowns of `cells` as kernels read them: (..., local size) to (..., *cells.shape, width)."""
    dofs, matrix = cell_dofs(space), reference_map(space)
    if matrix is None:
        return arrays[..., dofs[cells]]
    return (arrays @ matrix.T).reshape(*arrays.shape[:-1], *dofs.shape)[..., cells, :]


def _orientation(element: basix.ufl._ElementBase, code: int) -> np.ndarray:
    if element.is_mixed:
        return scipy.linalg.block_diag(*[_orientation(each, code) for each in element.sub_elements])
    if element.sub_elements:
        return np.kron(_orientation(element.sub_elements[0], code), np.eye(element.block_size))
    block = np.eye(element.dim)
    # DOLFINx builds mere permutations into its map of unknowns.
    if not element.is_quadrature and not element.basix_element.dof_transformations_are_permutations:
        element.basix_element.T_apply(block.reshape(-1), element.dim, code)
    return block.T


class Layout:
    """The unknowns of a space, in three forms. Vectors are rows: (..., length).

    - *owned*: this rank's share, as solvers and bases hold it;
    - *local*: what kernels read, with ghosts, and with orientation undone;
    - *canonical*: all of them, by their first cell in `order` and their number there.

    Attributes:
        owned: The length of an owned vector.
        dofs: (cells, width) each cell's positions in the local vector.
        numbers: The global number of each entry of `x.array`.
        oriented: See `reference_map`.
    """

    def __init__(self, space: fem.FunctionSpace, order: Order | None = None) -> None:
        self.space, self.comm, self._order = space, space.mesh.comm, order
        index_map, size = space.dofmap.index_map, space.dofmap.index_map_bs
        self.owned, first = index_map.size_local * size, index_map.local_range[0] * size
        ghosts = (index_map.ghosts[:, None] * size + np.arange(size)).ravel()
        self.numbers = np.concatenate([first + np.arange(self.owned), ghosts])
        self.oriented, self.dofs = reference_map(space), cell_dofs(space)
        if self.oriented is not None:
            self.dofs = np.arange(self.dofs.size, dtype=np.int32).reshape(self.dofs.shape)
        self.size = len(self.numbers) if self.oriented is None else self.dofs.size

        owners = np.repeat(index_map.owners, size)
        self._ghosts = self.owned + np.argsort(owners, kind="stable")
        self._asked = np.bincount(owners, minlength=self.comm.size)
        self._given = np.array(self.comm.alltoall(self._asked.tolist()))
        self._shared = self._exchange(self.numbers[self._ghosts], self._asked, self._given) - first

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """An owned vector as a function's `x.array`."""
        if self.comm.size == 1:
            return owned
        out = np.empty((*owned.shape[:-1], len(self.numbers)), dtype=owned.dtype)
        out[..., : self.owned] = owned
        out[..., self._ghosts] = self._exchange(owned[..., self._shared], self._given, self._asked)
        return out

    def to_owners(self, array: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Combine the ghost entries of an `x.array` with their owners'."""
        if self.comm.size == 1:
            return array
        out = array[..., : self.owned].copy()
        operation.at(
            out.T, self._shared, self._exchange(array[..., self._ghosts], self._asked, self._given).T
        )
        return out

    def local(self, owned: np.ndarray) -> np.ndarray:
        """An owned vector as a local one."""
        array = self.with_ghosts(owned)
        return array if self.oriented is None else np.ascontiguousarray(array @ self.oriented.T)

    def collect(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `local`: it sums element contributions at their owners."""
        return self.to_owners(local if self.oriented is None else np.ascontiguousarray(local @ self.oriented))

    @functools.cached_property
    def order(self) -> Order:
        """Unless one was given, that of `field()`, in which each entry of a local vector has its place."""
        mesh = self.space.mesh
        if (order := self._order or lasting_input_order(mesh)) is not None:
            return order
        order = self.portable.order
        return order if only_moves(self.space.ufl_element()) else Order.of_cells(mesh, order.numbers)

    @functools.cached_property
    def portable(self) -> "Layout":
        """The same unknowns in order of position, on which all copies of a mesh agree."""
        return Layout(self.space, position_order(self.space.mesh))

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The place in the canonical vector of each entry of the local one."""
        keys = np.empty(self.dofs.shape, dtype=np.int64)
        for vertices, cells in self.order.groups():
            numbers, _ = renumbering(self.space.ufl_element(), vertices)
            keys[cells] = self.order.numbers[cells, None] * len(numbers) + numbers
        if self.oriented is not None:
            return keys.ravel()
        first = np.full(self.size, np.iinfo(np.int64).max)
        np.minimum.at(first, self.dofs.ravel(), keys.ravel())
        every = collectives.gather_rows(self.comm, self.to_owners(first, np.minimum))
        return self.with_ghosts(collectives.scatter_rows(self.comm, every.argsort().argsort(), self.owned))

    @functools.cached_property
    def length(self) -> int:
        """The length of a canonical vector."""
        return self.comm.allreduce(int(self.places.max(initial=-1)), MPI.MAX) + 1

    def gather(self, owned: np.ndarray, dual: bool = False) -> np.ndarray:
        """One owned vector as a canonical one, on every rank. A residual is `dual`."""
        out = np.zeros(self.length)
        if self.oriented is None:
            values = owned
        else:
            matrix = self._inverse if dual else self.oriented
            values = (matrix @ self.with_ghosts(owned))[: self._owned_entries]
        out[self.places[: len(values)]] = self._turned(values, dual)
        return collectives.add_up(self.comm, out)

    def scatter(self, canonical: np.ndarray, dual: bool = False) -> np.ndarray:
        """One canonical vector, which every rank has, as an owned one."""
        if self.oriented is None:
            return self._turned(canonical[self.places[: self.owned]], dual, back=True)
        local = self._turned(canonical[self.places], dual, back=True)
        return (local @ (self.oriented if dual else self._inverse))[: self.owned] / self._copies

    def blend(self, canonical: np.ndarray) -> np.ndarray:
        """`scatter` for a vector whose copies of an unknown disagree: their mean over all ranks' cells."""
        if self.oriented is None:
            return self.scatter(canonical)
        local = self._turned(canonical[self.places], back=True)
        local[self._owned_entries :] = 0.0
        copies = np.bincount(
            cell_dofs(self.space).ravel()[: self._owned_entries], minlength=len(self.numbers)
        )
        return self.to_owners(local @ self._inverse) / self.to_owners(copies).clip(1)

    def deal(self, rows: np.ndarray, whole: "Layout", work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Give each rank some of the owned `rows` entire, apply `work` to them, and spread the results again.

        `whole` is the layout of the same space on this rank alone. Neither may be `oriented`. The rows are
        functionals, and the results are functions.
        """
        mine, other = self.portable, whole.portable
        numbers = other._numbers_by_place[mine._owned_places]

        def turned_work(entire: np.ndarray) -> np.ndarray:
            return other._turned(work(other._turned(entire, dual=True, back=True)))

        out = np.empty(rows.shape)
        size = max(collectives.MESSAGE_BYTES // (out.itemsize * len(numbers)), 1) * self.comm.size
        for first in range(0, len(rows), size):
            dealt = self._deal(mine._turned(rows[first : first + size], dual=True), numbers, turned_work)
            out[first : first + size] = mine._turned(dealt, back=True)
        return out

    def _deal(
        self, rows: np.ndarray, numbers: np.ndarray, work: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        shares = np.diff(np.linspace(0, len(rows), self.comm.size + 1).astype(int))
        mine, sizes = shares[self.comm.rank], np.array(self.comm.allgather(self.owned))
        buffer, entire = np.empty(mine * sizes.sum()), np.empty((mine, sizes.sum()))
        pieces = list(
            zip(
                np.split(buffer, mine * np.cumsum(sizes)[:-1]),
                np.split(numbers, np.cumsum(sizes)[:-1]),
                strict=True,
            )
        )
        self.comm.Alltoallv([np.ascontiguousarray(rows), shares * self.owned], [buffer, mine * sizes])
        for piece, columns in pieces:
            for row, values in zip(entire, piece.reshape(mine, len(columns)), strict=True):
                row[columns] = values
        entire, out = work(entire), np.empty(rows.shape)
        for piece, columns in pieces:
            np.take(entire, columns, 1, piece.reshape(mine, len(columns)), "clip")
        self.comm.Alltoallv([buffer, mine * sizes], [out, shares * self.owned])
        return out

    def _turned(self, values: np.ndarray, dual: bool = False, back: bool = False) -> np.ndarray:
        """The first entries of local vectors, for the vertices of `order`; or `back` from those."""
        if self._turns is None:
            return values
        count, change = values.shape[-1], self._turns[dual != back]
        change = change if count == self.size else change[:count, :count]
        return np.ascontiguousarray(values + values @ (change if dual else change.T))

    @functools.cached_property
    def _turns(self) -> list[scipy.sparse.csr_array] | None:
        """Each cell's `turn` and its inverse, less the identity. They touch no entry that cells share."""
        element, parts = self.space.ufl_element(), list[list[tuple[np.ndarray, ...]]]([[], []])
        for vertices, cells in self.order.groups():
            if (turn := renumbering(element, vertices)[1]) is None:
                continue
            dofs = self.dofs[cells]
            for entries, matrix in zip(parts, (turn, np.linalg.inv(turn)), strict=True):
                change = matrix - np.eye(len(matrix))
                rows, columns = np.nonzero(np.abs(change) > _ROUND_OFF)
                values = np.tile(change[rows, columns], len(cells))
                entries.append((values, dofs[:, rows].ravel(), dofs[:, columns].ravel()))
        if not parts[0]:
            return None
        joined = [[np.concatenate(each) for each in zip(*entries, strict=True)] for entries in parts]
        return [scipy.sparse.csr_array((v, (r, c)), shape=(self.size, self.size)) for v, r, c in joined]

    @property
    def _owned_entries(self) -> int:
        """Of an oriented local vector: those of this rank's own cells, which come first."""
        topology = self.space.mesh.topology
        return topology.index_map(topology.dim).size_local * self.dofs.shape[1]

    @functools.cached_property
    def _owned_places(self) -> np.ndarray:
        return collectives.broadcast(self.comm, collectives.gather_rows(self.comm, self.places[: self.owned]))

    @functools.cached_property
    def _numbers_by_place(self) -> np.ndarray:
        return np.argsort(self.places)

    @functools.cached_property
    def _inverse(self) -> scipy.sparse.csr_array:
        return reference_map(self.space, inverse=True)

    @functools.cached_property
    def _copies(self) -> np.ndarray:
        """How many of this rank's cells have each owned unknown."""
        return np.bincount(cell_dofs(self.space).ravel(), minlength=self.owned)[: self.owned].clip(1)

    def _exchange(self, values: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        out = np.empty((received.sum(), *values.shape[:-1]), dtype=values.dtype)
        rows = len(values) if values.ndim == 2 else 1
        self.comm.Alltoallv([np.ascontiguousarray(values.T), sent * rows], [out, received * rows])
        return out.T
