"""Models and solutions in pickles, copies and worker processes."""

import copy
import gc
import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from mpi4py import MPI

import romkit
from romkit.online.archive import Archive
from romkit.online.fields import Fields
from tests import small_case
from tests.support import ROOT, python

STEADY, UNSTEADY = (ROOT / "tests" / "data" / f"format-1-{kind}.rom" for kind in ("steady", "unsteady"))
# Room for a solution's numbers and names; the smallest model here is many times larger.
SMALL = 4000


@pytest.fixture(scope="module")
def fresh():
    return romkit.train(small_case.problem(MPI.COMM_SELF, 1), modes=4)


@pytest.fixture(params=["fresh", "steady", "unsteady"])
def model(request):
    if request.param == "fresh":
        return request.getfixturevalue("fresh")
    return romkit.load(STEADY if request.param == "steady" else UNSTEADY)


@pytest.fixture
def path(tmp_path):
    """A model file that no other test has open."""
    model = romkit.load(STEADY)
    model.info["folder"] = str(tmp_path)
    model.save(tmp_path / "model.rom")
    return tmp_path / "model.rom"


def point(model, share=0.4):
    return {name: low + share * (high - low) for name, (low, high) in model.parameters.items()}


def solved(model):
    return model.solve(point(model))


def assert_same(found, expected, folder):
    np.testing.assert_equal(found.outputs, expected.outputs)
    np.testing.assert_equal(found.coordinates, expected.coordinates)
    np.testing.assert_equal(found.field(), expected.field())
    if "time" not in expected.outputs:
        np.testing.assert_equal(found.gradients, expected.gradients)
    found.write(folder / "found.vtu")
    expected.write(folder / "expected.vtu")
    assert (folder / "found.vtu").read_bytes() == (folder / "expected.vtu").read_bytes()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_copies_answer_alike_before_and_after_a_solve(model, clone, tmp_path):
    before, expected = clone(model), solved(model)
    for each in (solved(before), solved(clone(model)), clone(expected), clone(clone(expected))):
        assert_same(each, expected, tmp_path)
    assert before.info == model.info and before.info is not model.info


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_workers_send_back_small_solutions_and_errors(model, method, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert_same(pool.submit(solved, model).result(), solved(model), tmp_path)
        assert pool.submit(_size_of_a_solution, model).result() < SMALL < len(pickle.dumps(model)) / 5
        with pytest.raises(romkit.InputError, match="outside the trained range"):
            pool.submit(model.solve, point(model, 2)).result()


def _size_of_a_solution(model):
    return len(pickle.dumps(solved(model)))


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_forked_workers_read_one_open_file_at_once():
    file, fork = Archive(STEADY), multiprocessing.get_context("fork")
    expected, together = file.part("fields", Fields).basis, fork.Barrier(3)

    def work():
        together.wait(30)
        # Enough reads for those of different workers to interleave, even on one core.
        for _ in range(500):
            assert np.array_equal(file.part("fields", Fields).basis, expected)

    workers = [fork.Process(target=work) for _ in range(3)]
    for each in workers:
        each.start()
    for each in workers:
        each.join()
    assert [each.exitcode for each in workers] == [0, 0, 0]


def test_pickles_outlive_their_process_and_the_file(fresh, path, tmp_path):
    loaded = romkit.load(path)
    pickles = [pickle.dumps(loaded), pickle.dumps(solved(fresh)), pickle.dumps(solved(romkit.load(STEADY)))]
    path.unlink()
    pickles.append(pickle.dumps(solved(loaded)))
    assert len(pickles[2]) < SMALL
    (tmp_path / "all").write_bytes(pickle.dumps(pickles[::-1]))
    script = (
        "import pickle, sys\n"
        "for data in pickle.load(open(sys.argv[1], 'rb')):\n"
        "    item = pickle.loads(data)\n"
        f"    item = item.solve({point(loaded)}) if hasattr(item, 'solve') else item\n"
        "    print(item.field().sum())"
    )
    sums = [float(each) for each in python("-c", script, tmp_path / "all").stdout.split()]
    assert sums == pytest.approx([solved(each).field().sum() for each in (loaded, loaded, fresh, loaded)])


def test_a_solution_never_takes_the_fields_of_another_model(fresh, path, tmp_path):
    expected = solved(romkit.load(STEADY))
    data = pickle.dumps(solved(romkit.load(path)))
    gc.collect()
    shutil.copy(path, tmp_path / "kept.rom")
    fresh.save(path)
    orphan = pickle.loads(data)
    np.testing.assert_equal((orphan.outputs, orphan.coordinates), (expected.outputs, expected.coordinates))
    with pytest.raises(romkit.InputError, match="is gone or has changed"):
        orphan.field()
    _kept = romkit.load(tmp_path / "kept.rom")
    assert_same(orphan, expected, tmp_path)


def test_a_loaded_model_survives_a_new_file_and_notices_an_overwritten_one(fresh, path, tmp_path):
    replaced = romkit.load(path)
    fresh.save(path)
    assert_same(solved(copy.deepcopy(replaced)), solved(romkit.load(STEADY)), tmp_path)
    overwritten = solved(romkit.load(path))
    path.write_bytes(STEADY.read_bytes())
    with pytest.raises(romkit.InputError, match="overwritten since it was loaded"):
        overwritten.field()
    np.testing.assert_equal(pickle.loads(pickle.dumps(overwritten)).outputs, overwritten.outputs)


def test_a_solution_finds_the_model_that_was_pickled_with_it(path, tmp_path):
    model = romkit.load(path)
    data = pickle.dumps((model, solved(model)))
    del model
    gc.collect()
    path.unlink()
    assert_same(pickle.loads(data)[1], solved(romkit.load(STEADY)), tmp_path)


def test_a_failed_solution_keeps_its_reason(fresh):
    failed = pickle.loads(pickle.dumps(fresh.solve(k=1, speed=1e200, extrapolate=True)))
    with pytest.raises(romkit.ConvergenceError, match="speed=1e"):
        failed.field()
