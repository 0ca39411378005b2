from threadpoolctl import threadpool_info, threadpool_limits

import uqgrid as uq


def threads():
    """Of NumPy's and SciPy's BLAS. The solvers may load one of their own."""
    return {pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["prefix"]}


def test_blas_has_one_thread_while_a_small_grid_runs_and_its_own_number_afterwards():
    seen = []

    class Watched(uq.LODFRiskModel):
        def severity(self, loading):
            seen.append(threads())
            return super().severity(loading)

    model = Watched(uq.read_grid("rts24"))
    model()
    with threadpool_limits(2):
        before = threads()
        model()
        uq.MonteCarlo(2).run(model, {"wind_speed": 1})
        assert seen and all(each <= {1} for each in seen) and threads() == before
        uq.FunctionModel(lambda a: seen.append(threads()) or a)(a=1)
        assert seen[-1] == before
