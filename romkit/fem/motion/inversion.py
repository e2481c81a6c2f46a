"""Refuses a motion that tears the mesh or turns cells inside out."""

import itertools

import numpy as np

from romkit.errors import InputError
from romkit.fem.mesh.geometry import cell_nodes, tabulate
from romkit.fem.motion.nodes import Motion
from romkit.kernels.inputs import State
from romkit.kernels.subsets import chunks
from romkit.online.parameters import Box, constants_at

# The corners that are tried at most, and the points inside.
_CORNERS, _INSIDE = 256, 32
_CELLS = 20_000
# A cell has collapsed if this share of it is left; and a node is torn by this share of the largest motion.
_COLLAPSED, _TORN = 1e-9, 1e-9


def check_box(motion: Motion, box: Box) -> None:
    """Try the middle of the box, the middles of its faces, its corners and points inside. So the first that
    fails has few parameters at their ends."""
    count, random = len(box.ranges), np.random.default_rng(0)
    corners = list(itertools.islice(itertools.product((0, 1), repeat=count), _CORNERS + 1))
    if len(corners) > _CORNERS:
        corners = random.integers(0, 2, (_CORNERS, count)).tolist()
    faces = 0.5 + np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]) / 2
    unit = np.vstack([faces, corners, random.random((_INSIDE, count))])
    # Only the parameters of the motion need to be named, or to differ.
    used = _moving_parameters(motion)
    firsts = np.sort(np.unique(unit[:, used], axis=0, return_index=True)[1]) if used.any() else [0]
    advice = "; narrow the box, or let more of the mesh share the motion"
    check_points(motion, box, box.from_unit(unit[firsts]), advice)


def check_points(motion: Motion, box: Box, points: np.ndarray, advice: str = "") -> None:
    """Collective."""
    mesh, found = motion.symbols.mesh, []
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
    for part in chunks(len(cells), _CELLS):
        found += _first_fault(motion, cells[part], constants_at(motion.symbols.template, points))
    if faults := mesh.comm.allreduce(found):
        index, text = min(faults)
        pairs = zip(box.names, points[index], _moving_parameters(motion), strict=True)
        place = " ".join(f"{name}={value:.6g}" for name, value, is_used in pairs if is_used)
        raise InputError(f"mesh_motion {text}{f', at {place}' * bool(place)}{advice}")


def _moving_parameters(motion: Motion) -> np.ndarray:
    constants = motion.constants
    return np.array([each in constants for each in motion.symbols.parameters], dtype=bool)


def _first_fault(motion: Motion, cells: np.ndarray, constants: np.ndarray) -> list[tuple[int, str]]:
    mesh, term, own = motion.symbols.mesh, motion.term(cells), motion.element.basix_element.points
    is_affine = len(own) == mesh.topology.dim + 1
    points = own[:1] if is_affine else np.vstack([own, (own + own.mean(0)) / 2])
    table, nodes = tabulate(motion.element, points[None], 1), cell_nodes(mesh, cells)
    before = table @ nodes[:, None]
    sizes = np.linalg.det(before @ before.swapaxes(2, 3))
    _, firsts, shared = np.unique(mesh.geometry.dofmaps[0][cells], return_index=True, return_inverse=True)
    for index, row in enumerate(constants):
        moves = term.values(State(row, np.empty(0)))
        flat, after = moves.reshape(-1, 3), table @ (nodes + moves)[:, None]
        tears = np.abs(flat - flat[firsts][shared.ravel()]).reshape(len(cells), -1)
        with np.errstate(invalid="ignore"):
            faults = {
                "is not finite": ~np.isfinite(moves).all((1, 2)),
                "is not continuous": tears.max(1) > _TORN * (np.abs(flat).max() + np.ptp(nodes)),
                "inverts a cell": (_shares(before, after, sizes, motion.dimension) < _COLLAPSED).any(1),
            }
        for text, wrong in faults.items():
            if wrong.any():
                middle = nodes[np.argmax(wrong)].mean(0)[: motion.dimension]
                return [(index, f"{text} near ({', '.join(f'{each:.4g}' for each in middle)})")]
    return []


def _shares(before: np.ndarray, after: np.ndarray, sizes: np.ndarray, dimension: int) -> np.ndarray:
    """How much of each cell is left. A surface or a curve may turn, and has no inside."""
    if before.shape[2] == dimension:
        return np.linalg.det(after @ before.swapaxes(2, 3)) / sizes
    return np.sqrt(np.abs(np.linalg.det(after @ after.swapaxes(2, 3))) / sizes)
