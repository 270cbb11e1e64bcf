from dataclasses import replace

import pytest

from anc_stream import (
    Block,
    UsageError,
    apply_paths,
    cancel,
    load_plant,
    measure_anr,
    open_source,
    write_diagnostics,
)
from anc_stream.meters.stage import record_of


def test_chains_that_share_a_source_keep_their_own_results():
    source = apply_paths(open_source("white", seconds=0.5), load_plant())
    adapting, frozen = measure_anr(cancel(source)), measure_anr(cancel(source, freeze_after=0))
    passed_on = replace(adapting, blocks=lambda: iter(adapting))
    list(passed_on)
    assert source.setup.recorder is None
    list(frozen)
    assert record_of(passed_on).levels.total_db < -20 < record_of(frozen).levels.total_db == 0


def test_a_stage_that_drops_the_trace_is_told_so():
    stream = measure_anr(cancel(apply_paths(open_source("white", seconds=0.1), load_plant())))
    rebuilt = (Block(b.start, b.reference, b.disturbance, b.antinoise, b.residual) for b in stream)
    with pytest.raises(UsageError, match=r"dataclasses\.replace"):
        list(write_diagnostics(replace(stream, blocks=lambda: rebuilt), "o.h5"))
