import cupy
import numpy as np
import pytest

import gpu_sali
from gpu_sali import SaliError
from gpu_sali.backends.cuda import backend as cuda
from tests.support.cases import assert_same_bits, chart, evolve_case, map_chart


def test_auto_takes_the_gpu_for_a_scan(gpu):
    assert gpu_sali.scan(chart(30)).attrs["backend"] == "cuda"


def test_several_devices_share_the_tiles(pretend_gpu, small_tiles):
    alone = gpu_sali.scan(chart(30), backend="cuda")
    pretend_gpu.count = 3
    for devices, used in ((None, {0, 1, 2}), ([2, 1], {1, 2})):
        pretend_gpu.launches.clear()
        assert_same_bits(gpu_sali.scan(chart(30), backend="cuda", devices=devices), alone)
        assert {each.device for each in pretend_gpu.launches} == used
    with pytest.raises(SaliError, match=r"visible GPUs, from \[0, 1, 2\]"):
        gpu_sali.scan(chart(), devices=[3])


def test_tiles_run_on_streams_of_their_own(pretend_gpu, small_tiles):
    gpu_sali.scan(chart(30, 500), backend="cuda")
    assert len({each.stream for each in pretend_gpu.launches if each.threads}) == 2


def test_orbits_that_stop_leave_the_launch(pretend_gpu, monkeypatch):
    monkeypatch.setattr(cuda.CudaBackend, "longest_slice", 20)
    gpu_sali.scan(map_chart(40, 200, nu=2), backend="cuda")
    threads = [each.threads for each in pretend_gpu.launches if each.kernel == "advance_orbits"][1:]
    assert threads == sorted(threads, reverse=True)
    assert threads[-1] < threads[0] / 2


def test_batches_fit_the_free_memory(pretend_gpu):
    whole = gpu_sali.scan(chart(40), backend="cuda")
    cupy.get_default_memory_pool().free_all_blocks()
    pretend_gpu.free_bytes, pretend_gpu.launches[:] = 40_000, []
    assert_same_bits(gpu_sali.scan(chart(40), backend="cuda"), whole)
    assert max(each.threads for each in pretend_gpu.launches) <= 384


def test_running_out_of_memory_shrinks_the_batch_and_goes_on(gpu):
    whole, pool = gpu_sali.scan(chart(40), backend="cuda"), cupy.get_default_memory_pool()
    try:
        pool.free_all_blocks()
        pool.set_limit(size=30_000)
        assert_same_bits(gpu_sali.scan(chart(40), backend="cuda"), whole)
        pool.free_all_blocks()
        pool.set_limit(size=1)
        with pytest.raises(SaliError, match="no memory left"):
            gpu_sali.scan(chart(40), backend="cuda")
    finally:
        pool.set_limit(size=0)


def test_constants_too_many_for_an_argument_go_by_pointer(gpu, monkeypatch):
    by_value = evolve_case("henon-heiles", "cuda")
    monkeypatch.setattr(cuda, "_ARGUMENT_BYTES", 0)
    assert_same_bits(evolve_case("henon-heiles", "cuda"), by_value)


def test_starts_in_fortran_order(gpu):
    starts = np.random.default_rng(0).uniform(-3, 3, (9, 2))
    assert_same_bits(
        *(
            gpu_sali.evolve("standard-map", each, 20, backend="cuda")
            for each in (starts, np.asfortranarray(starts))
        )
    )
