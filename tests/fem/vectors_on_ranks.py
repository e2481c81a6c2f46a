"""Run by test_meshes.py on several ranks: vectors mean what they mean on one rank."""

import numpy as np
import pytest

from mpi4py import MPI  # isort: skip
from dolfinx import fem

from romkit.fem.mesh import collectives, identity
from romkit.fem.mesh.entities import select
from romkit.fem.mesh.geometry import cell_nodes
from romkit.fem.mesh.layout import Layout
from tests.fem import meshes

WORLD = MPI.COMM_WORLD
# Every array here then goes in several pieces.
collectives.MESSAGE_BYTES = 1000


def interpolated(space):
    """DOLFINx's own interpolant of a quadratic, which every element here integrates exactly."""
    function = fem.Function(space)
    mixed = space.ufl_element().is_mixed
    for each in [function.sub(i) for i in range(space.num_sub_spaces)] if mixed else [function]:
        size = each.function_space.value_size
        each.interpolate(
            lambda x, size=size: [(x[0] - x[0] ** 2) * (i + 1) + x[1] + 3 * x[2] + i for i in range(size)]
        )
    return function


def check_vectors(domains, name, lasting):
    functions = [interpolated(fem.functionspace(each, meshes.element(each, name))) for each in domains]
    layouts = [Layout(each.function_space) for each in functions]
    owned = [each.x.array[: layout.owned] for each, layout in zip(functions, layouts, strict=True)]
    alone, spread = (layout.portable for layout in layouts)
    assert np.allclose(spread.scatter(alone.gather(owned[0])), owned[1], rtol=0, atol=1e-11)
    functional = np.random.default_rng(0).random(alone.owned)
    moved = spread.scatter(alone.gather(functional, dual=True), dual=True)
    assert WORLD.allreduce(moved @ owned[1]) == pytest.approx(functional @ owned[0], rel=1e-10)
    if alone.oriented is None:
        dealt = layouts[1].deal(np.array([moved] * 4), layouts[0], lambda f: np.outer(f @ owned[0], owned[0]))
        assert np.allclose(dealt, (functional @ owned[0]) * owned[1], rtol=1e-10, atol=1e-9)
    fields = [layout.gather(each) for layout, each in zip(layouts, owned, strict=True)]
    if lasting:
        assert np.allclose(*fields, rtol=0, atol=1e-11)
    for source, target in ((0, 1), (1, 0)):
        filled = fem.Function(functions[target].function_space)
        identity.fill(filled, fields[source], identity.mark(functions[source].function_space))
        assert np.allclose(filled.x.array, functions[target].x.array, rtol=0, atol=1e-11)


def sides(domain):
    midpoints = cell_nodes(domain, select(domain, "interior_facet").cells).mean(2).round(9)
    return sorted(row for each in domain.comm.allgather(midpoints.reshape(-1, 6).tolist()) for row in each)


for label, build in (meshes.LASTING | meshes.OTHERS).items():
    domains = [build(comm) for comm in (MPI.COMM_SELF, WORLD)]
    names = ["P 1", "P 2", "P 3", "DG 2", "modal", "mixed"]
    if domains[0].topology.dim > 1:
        names += ["N1curl 2", "N1curl 3", "RT 2"]
    for name in names:
        # Such unknowns follow the order of the vertices in `field()`.
        turned = label == "tied" and not name.startswith(("P", "DG"))
        try:
            check_vectors(domains, name, label in meshes.LASTING and not turned)
        except AssertionError as error:
            raise AssertionError(f"{name} on {label}") from error
    if label in meshes.LASTING:
        assert sides(domains[0]) == sides(domains[1]), label
if WORLD.rank == 0:
    print("ok")
