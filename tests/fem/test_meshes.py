"""Refined meshes, submeshes and others whose numbering depends on the partition."""

import numpy as np
import pytest
from mpi4py import MPI

from romkit.fem.mesh.entities import select
from romkit.fem.mesh.refinement import is_refined
from romkit_cases.ls89 import problem as cascade
from romkit_cases.ncb import problem as wall
from tests.fem import meshes
from tests.support import ROOT, python


def test_vectors_and_sides_are_the_same_on_three_ranks():
    assert python("-m", "mpi4py", "-m", "tests.fem.vectors_on_ranks", ranks=3, cwd=ROOT).stdout.split() == [
        "ok"
    ]


def test_groups_train_and_one_rank_resumes(tmp_path):
    result = python("-m", "mpi4py", "-m", "tests.snapshots.groups_on_ranks", tmp_path, ranks=2, cwd=ROOT)
    assert result.stdout.split() == ["ok"]


@pytest.mark.parametrize(
    "build",
    [
        meshes.square,
        meshes.cube,
        meshes.LASTING["crossed"],
        meshes.OTHERS["triangles"],
        lambda comm: meshes.square(comm, diagonal=meshes.mesh.DiagonalType.left_right),
        lambda comm: cascade(comm, 0).u.function_space.mesh,
        lambda comm: wall(comm, 0).u.function_space.mesh,
    ],
)
def test_a_mesh_that_is_not_refined_keeps_the_order_of_its_input(build):
    domain = build(MPI.COMM_SELF)
    assert not is_refined(domain)
    numbers = np.asarray(domain.topology.original_cell_index)[select(domain, "interior_facet").cells]
    assert np.all(numbers[:, 0] < numbers[:, 1])
