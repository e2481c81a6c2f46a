"""The test space from the adjoint, and the choice between it and Galerkin's."""

from collections.abc import Sequence

import numpy as np

from romkit.full.linearisation import solve_transposed
from romkit.full.model import FullModel, Snapshot
from romkit.reduction.balance import Balance
from romkit.reduction.projection.anchors import USUAL, Anchors
from romkit.reduction.projection.base import RATIO, Kind, TestSpace
from romkit.reduction.projection.galerkin import weighted

# A combination of test vectors is left out if the Jacobians reach it by less than this.
_UNREACHED = 1e-4
# An anchor is left out if it responds to a block by less than this share of the weakest block's response.
_FAINT = 1e-12
# A matrix is symmetric if the rest is this share of its symmetric part.
_SKEW = 1e-6


class AdjointSpace(TestSpace):
    """Combinations of the vectors Jₖ⁻ᵀ M ζᵢ, for the anchors Jₖ and the matrix M of the error's norm.

    Near an anchor, such a vector turns a residual into the error of one coordinate. So ‖ΨᵀR‖ is about the
    part of the error that the basis can remove, whatever the operator and its units.
    """

    kind = Kind.ADJOINT

    def reset(self) -> None:
        # For each anchor, a vector for each mode so far; or None if its Jacobian cannot be solved with.
        self._blocks: list[np.ndarray | None] = []

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        if not len(basis):
            return basis
        self._extend(basis)
        blocks = [each for each in self._blocks if each is not None]
        if not blocks:
            # Every Jacobian has a null space, so the paper's vectors stand in.
            blocks = [self.model.test_norm.riesz(each.apply(basis)) for each in self.anchors.jacobians]
            self.riesz_solves += len(blocks) * len(basis)
        responses = []
        for jacobian in self.anchors.jacobians:
            images = jacobian.apply(basis)
            responses.append(self.model.total(np.array([block @ images.T for block in blocks])))
        count = max(RATIO * len(blocks) // USUAL, RATIO) * len(basis)
        mixing = self.model.comm.bcast(combinations(np.array(responses), count))
        test = np.zeros((len(mixing), basis.shape[1]))
        for index, block in enumerate(blocks):
            test += mixing[:, index] @ block
        return test

    def add_anchor(self, snapshot: Snapshot) -> bool:
        return self.anchors.add(snapshot)

    def _extend(self, basis: np.ndarray) -> None:
        blocks, jacobians = self._blocks, self.anchors.jacobians
        blocks += [basis[:0]] * (len(jacobians) - len(blocks))
        short = {i: each for i, each in enumerate(blocks) if each is not None and len(each) < len(basis)}
        first = min(map(len, short.values()), default=len(basis))
        loads = self.model.norm.inner.apply(basis[first:])
        tasks = [(jacobians[index], loads[len(block) - first :]) for index, block in short.items()]
        for (index, block), new in zip(short.items(), solve_transposed(self.model, tasks), strict=True):
            blocks[index] = None if new is None else np.vstack([block, new])
            self.adjoint_solves += len(basis) - len(block)


class AutomaticSpace(AdjointSpace):
    """Galerkin's for one field whose Jacobians are coercive on the basis; otherwise, and from the first sign
    that this was wrong, the adjoint one.

    Galerkin's vectors are combined so that ΨᵀJZ is near the identity. That leaves the root where it is, and
    makes ‖r‖ an error here too, as the quadrature and the line search assume.

    A scheme with `updates` may be one of dynamics. If its Jacobians are symmetric, only the modes themselves
    keep its energy, so they test it even where there are several fields.
    """

    def __init__(self, model: FullModel, balance: Balance, anchors: Anchors) -> None:
        super().__init__(model, balance, anchors)
        self.keeps_energy = len(model.symbols.pasts) > 1
        self.kind = Kind.ADJOINT if model.components.mixed and not self.keeps_energy else Kind.GALERKIN

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        if self.keeps_energy and len(basis) and not self._coercive(basis, basis, _SKEW):
            self.keeps_energy = False
            if self.model.components.mixed:
                self.kind = Kind.ADJOINT
        if self.kind is Kind.GALERKIN and len(basis):
            test = basis if self.keeps_energy else weighted(basis, self.balance)
            if matrices := self._coercive(test, basis):
                mean = sum(each / (np.sign(each[0, 0]) * _size(each)) for each in matrices)
                mixing, self.condition = self.model.comm.bcast((np.linalg.inv(mean), np.linalg.cond(mean)))
                return mixing @ test
            self.kind = Kind.ADJOINT
        self.condition = np.inf
        return super().update(snapshots, basis)

    def leave_galerkin(self) -> bool:
        before, self.kind, self.keeps_energy = self.kind, Kind.ADJOINT, False
        return before is Kind.GALERKIN

    def add_anchor(self, snapshot: Snapshot) -> bool:
        # A run that replays its journal has not seen the bases on which `update` left Galerkin's.
        self.leave_galerkin()
        return super().add_anchor(snapshot)

    def _coercive(self, test: np.ndarray, basis: np.ndarray, skew: float = 1.0) -> list[np.ndarray]:
        """ΨᵀJZ at each anchor where that does not vanish; or nothing, if one of them is not coercive."""
        matrices = []
        for jacobian in self.anchors.jacobians:
            matrix = self.model.total(test @ jacobian.apply(basis).T)
            if matrix.any():
                if not self.model.comm.bcast(is_coercive(matrix, skew)):
                    return []
                matrices.append(matrix)
        return matrices


def is_coercive(matrix: np.ndarray, skew: float = 1.0) -> bool:
    """Whether the symmetric part of a matrix is definite, and `skew` times it bounds the rest. Céa's lemma
    then keeps Galerkin's error near the best."""
    if not np.isfinite(matrix).all():
        return False
    matrix = np.sign(matrix[0, 0]) * matrix
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(matrix + matrix.T))
    except np.linalg.LinAlgError:
        return False
    return bool(np.linalg.norm(inverse @ (matrix - matrix.T) @ inverse.T, 2) <= skew)


def combinations(responses: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` combinations of the blocks of test vectors, (m, blocks, n).

    `responses[j, k]` is block k times Jⱼ Z. The blocks are scaled to respond alike. A least-squares solution
    sees only the range of its matrix, so the combinations are the leading modes of those ranges. No inner
    product of test vectors enters, and so no unit of an equation.
    """
    responses = np.nan_to_num(responses, posinf=0.0, neginf=0.0)
    sizes = np.array([[_size(block) for block in each] for each in responses])
    telling = sizes.min(1) > _FAINT * sizes.max(0).min()
    scales = np.exp(-np.log(sizes[telling]).mean(0)) if telling.any() else np.ones(sizes.shape[1])
    matrices = (responses * scales[:, None, None]).reshape(len(responses), -1, responses.shape[-1])
    ranges = [np.linalg.qr(each)[0] for each in (matrices[telling] if telling.any() else matrices)]
    modes, values, _ = np.linalg.svd(np.hstack(ranges), full_matrices=False)
    modes = modes[:, : min(count, np.sum(values > _UNREACHED))]
    return modes.T.reshape(-1, *responses.shape[1:3]) * scales[:, None]


def _size(matrix: np.ndarray) -> float:
    """The median singular value, which a few stiff or soft directions do not move."""
    return float(np.median(np.linalg.svd(matrix, compute_uv=False)))
