import gc
import weakref

import pytest

from hhspectral.core.cleanup import CycleCollector, after_analysis, cleaning_up


def test_a_cleanup_runs_when_its_own_analysis_ends():
    calls, stop = [], KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt), cleaning_up():
        after_analysis(calls.append)
        with cleaning_up():
            after_analysis(calls.append)
        assert calls == [None]
        raise stop
    assert calls == [None, stop]


def test_cycles_are_collected_once_enough_work_has_been_done():
    class Cycle:
        pass

    cycle, collector = Cycle(), CycleCollector()
    cycle.itself, watch = cycle, weakref.ref(cycle)
    gc.collect()  # it is now in the oldest generation, as after a long solve
    del cycle
    collector.after(2.0)
    assert watch() is not None
    collector.after(2.0)
    assert watch() is None
