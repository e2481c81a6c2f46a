"""Run on three ranks by test_messages.py: gathers through a communicator that refuses large messages."""

import pickle

import numpy as np
import scipy.optimize
from mpi4py import MPI

from romkit import messages
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import Timeline
from romkit.linalg.nnls import nnls
from romkit.reduction.restrict import restrict
from romkit.snapshots.team import Team, on_root, together

# Stands in for 2 GiB.
LIMIT = 4000
messages.PIECE = LIMIT // 2


class Narrow(MPI.Intracomm):
    def allgather(self, item):
        self._check(item)
        return super().allgather(item)

    def gather(self, item):
        self._check(item)
        return super().gather(item)

    def bcast(self, item):
        self._check(item if self.rank == 0 else None)
        return super().bcast(item)

    def _check(self, item):
        assert sum(super().allgather(len(pickle.dumps(item)))) <= LIMIT


def noise(*shape):
    return np.random.default_rng(0).random(shape)


comm = Narrow(MPI.COMM_WORLD)
with together(MPI.COMM_WORLD):
    np.testing.assert_equal(on_root(comm, lambda: noise(3000)), noise(3000))
    np.testing.assert_equal(
        Team(comm, 1).map(4, lambda i: noise(999 * i)), [noise(999 * i) for i in range(4)]
    )

    # The middle rank has no entities.
    count, mine = 500, np.split(np.arange(500), [200, 200])[comm.rank]
    data, values, trial = noise(count, 4), noise(2, count, 1), noise(3, count)
    timeline = Timeline(np.arange(2.0), np.array([0]), np.array([False]), values[:, mine])
    term = FormTerm({}, 1, mine, data[mine, 0], mine[:, None], np.zeros((len(mine), 4)), data[mine], timeline)
    (whole,), short_trial, short_test = restrict([term], trial, comm, 2 * trial)
    np.testing.assert_equal((whole.data, whole.timeline.values), (data, values))
    np.testing.assert_equal((short_trial[:, whole.dofs[:, 0]], short_test[:, 4:]), (trial, 2 * trial))

    matrix, target = noise(40, 90) - 0.3, noise(40)
    found = nnls(np.split(matrix, 3, axis=1)[comm.rank], target, comm=comm)
    np.testing.assert_allclose(found.residual, scipy.optimize.nnls(matrix, target)[1], rtol=1e-9)
