"""The helper processes fail in silence, so their work is run here."""

from plantest.distributed import warming


def test_the_helpers_add_no_variants_to_those_that_the_filters_use():
    warming.warm_up(True)
    kernels = (
        warming.correct,
        warming.confine,
        warming.joined_stretches,
        warming.over_pieces,
        *warming.SWEEPS,
    )
    used = [max(len(kernel.signatures), 1) for kernel in kernels]  # one that was inlined need not be loaded
    warming.compile_ahead(*warming.JOBS)
    assert [len(kernel.signatures) for kernel in kernels] == used
