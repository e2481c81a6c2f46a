"""Where unknowns live: on their rank, in the local vector that kernels read, and in files."""

import functools
from collections.abc import Callable

import basix
import numpy as np
import scipy.linalg
import scipy.sparse
from dolfinx import fem
from mpi4py import MPI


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
        rows, columns = np.nonzero(np.abs(block) > 1e-14)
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
    - *canonical*: all of them, ordered by original cell and local number, whatever the partition.

    Attributes:
        owned: The length of an owned vector.
        dofs: (cells, width) each cell's positions in the local vector.
        numbers: The global number of each entry of `x.array`.
        oriented: See `reference_map`.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.space, self.comm = space, space.mesh.comm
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
    def places(self) -> np.ndarray:
        """The place in the canonical vector of each entry of the local one."""
        width = self.dofs.shape[1]
        keys = self.space.mesh.topology.original_cell_index[:, None] * width + np.arange(width)
        if self.oriented is not None:
            return keys.ravel()
        first = np.full(self.size, np.iinfo(np.int64).max)
        np.minimum.at(first, self.dofs.ravel(), keys.ravel())
        first = self.to_owners(first, np.minimum)
        parts = self.comm.gather(first)
        if parts is not None:
            ordered = np.sort(np.concatenate(parts))
            parts = [np.searchsorted(ordered, each) for each in parts]
        return self.with_ghosts(self.comm.scatter(parts))

    @functools.cached_property
    def length(self) -> int:
        """The length of a canonical vector."""
        return self.comm.allreduce(int(self.places.max(initial=-1)), MPI.MAX) + 1

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """One owned vector as a canonical one, on every rank."""
        out = np.zeros(self.length)
        if self.oriented is None:
            out[self.places[: self.owned]] = owned
        else:
            mesh = self.space.mesh
            count = mesh.topology.index_map(mesh.topology.dim).size_local * self.dofs.shape[1]
            out[self.places[:count]] = self.local(owned)[:count]
        self.comm.Allreduce(MPI.IN_PLACE, out)
        return out

    def scatter(self, canonical: np.ndarray) -> np.ndarray:
        """One canonical vector, which every rank has, as an owned one."""
        if self.oriented is None:
            return canonical[self.places[: self.owned]]
        return (canonical[self.places] @ self._back)[: self.owned]

    def deal(self, rows: np.ndarray, whole: "Layout", work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Give each rank some of the owned `rows` entire, apply `work` to them, and spread the results again.

        `whole` is the layout of the same space on this rank alone. Neither may be `oriented`.
        """
        shares = np.diff(np.linspace(0, len(rows), self.comm.size + 1).astype(int))
        mine, numbers = shares[self.comm.rank], whole._numbers_by_place[self._owned_places]
        sizes = np.array(self.comm.allgather(self.owned))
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

    @functools.cached_property
    def _owned_places(self) -> np.ndarray:
        return np.concatenate(self.comm.allgather(self.places[: self.owned]))

    @functools.cached_property
    def _numbers_by_place(self) -> np.ndarray:
        return np.argsort(self.places)

    @functools.cached_property
    def _back(self) -> scipy.sparse.csr_array:
        copies = np.bincount(cell_dofs(self.space).ravel(), minlength=len(self.numbers))
        return reference_map(self.space, inverse=True) @ scipy.sparse.diags_array(1 / np.maximum(copies, 1))

    def _exchange(self, values: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        out = np.empty((received.sum(), *values.shape[:-1]), dtype=values.dtype)
        rows = len(values) if values.ndim == 2 else 1
        self.comm.Alltoallv([np.ascontiguousarray(values.T), sent * rows], [out, received * rows])
        return out.T
