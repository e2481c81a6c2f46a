"""The cache of kernels, and machines that lack something."""

import json
import math

import pytest

from tests.support import SMALL_CASE, python

ANSWER = "from romkit.kernels.compiler import library; print(library('int f() { return ANSWER; }').f())"
EXPONENTIAL = """
import ctypes
from romkit.kernels import compiler
{}
source = '#include "functions.h"\\ndouble f(double x) {{ return vec_exp(V(x) + (vec){{0, 1}})[1]; }}'
f = compiler.library(source).f
f.argtypes, f.restype = [ctypes.c_double], ctypes.c_double
print(f(0.5), any(b"_ZGV" in each.read_bytes() for each in compiler.cache_folder("").rglob("*.so")))
"""
PROJECTION = """
from mpi4py import MPI
import dolfinx, romkit, ufl
domain = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 3)
V = dolfinx.fem.functionspace(domain, ("P", 2))
u, v, (x,), dx = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain), ufl.dx(degree=8)
print(romkit.solve(romkit.SteadyProblem((u - x**2) * v * dx, u, outputs={"m": u**2 * dx})).outputs["m"])
"""


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


def test_a_library_is_built_once_for_each_compiler_and_version(tmp_path):
    wrapper = script(
        tmp_path / "wrapper",
        'case "$*" in *--version) echo "$VERSION"; exit;; esac\n'
        f'echo built >> "{tmp_path}/log"; exec cc -DANSWER="$VERSION" "$@"',
    )

    def answer(compiler, version=""):
        env = {"ROMKIT_CACHE": str(tmp_path), "CC": compiler, "VERSION": version}
        return int(python("-c", ANSWER, env=env).stdout)

    assert [answer(wrapper, version) for version in "121"] == [1, 2, 1]
    assert (tmp_path / "log").read_text().count("built") == 2
    assert [answer(f"cc -DANSWER={each}") for each in (3, 4)] == [3, 4]
    assert answer("no-such-compiler") == 4


@pytest.mark.parametrize("lacking", ["the machine", "the compiler"])
def test_kernels_work_without_libmvec(tmp_path, lacking):
    env, preparation = {"ROMKIT_CACHE": str(tmp_path)}, ""
    if lacking == "the machine":
        preparation = "compiler._has_libmvec = lambda: False"
    else:
        # Debian's libm.so is a script that adds libmvec; libm.so.6 is libm alone.
        env["CC"] = script(
            tmp_path / "wrapper",
            "for word; do shift; case $word in -lm|-lmvec) word=-l:libm.so.6;; esac\n"
            'set -- "$@" "$word"; done\n'
            'exec cc "$@"',
        )
    value, vectorised = python("-c", EXPONENTIAL.format(preparation), env=env).stdout.split()
    assert float(value) == pytest.approx(math.exp(1.5), rel=1e-15) and vectorised == "False"


def test_the_extra_stands_in_for_a_missing_compiler(tmp_path):
    env = {"ROMKIT_CACHE": str(tmp_path), "PATH": str(tmp_path), "CC": ""}
    value, _ = python("-c", EXPONENTIAL.format(""), env=env).stdout.split()
    assert float(value) == pytest.approx(math.exp(1.5), rel=1e-15)


def test_the_options_of_ffcx_in_one_folder_do_not_reach_another(tmp_path):
    (tmp_path / "loose").mkdir()
    (tmp_path / "loose" / "ffcx_options.json").write_text(json.dumps({"table_atol": 0.05}))
    env = {"ROMKIT_CACHE": str(tmp_path / "cache")}
    loose, plain = (
        float(python("-c", PROJECTION, env=env, cwd=each).stdout) for each in (tmp_path / "loose", tmp_path)
    )
    assert plain == pytest.approx(1 / 5, rel=1e-10) and loose != pytest.approx(1 / 5, rel=1e-6)


def test_ranks_need_no_sched_getaffinity():
    start = "import os, sys; del os.sched_getaffinity; from romkit.cli import main; main(sys.argv[1:])"
    result = python("-c", start, "solve", SMALL_CASE, "k=1", "speed=1", "--json", ranks=2)
    assert json.loads(result.stdout)["converged"]
