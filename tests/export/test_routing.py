import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.export.devices import load_device
from ftqc.export.routing import SiteMove, route_pairs

DEVICE = load_device("willow_pink", [(6, 7), (3, 5)])


@given(st.lists(st.sampled_from(sorted(DEVICE.qubits)), min_size=8, max_size=24, unique=True))
def test_pairs_meet_and_return_through_vacant_sites_only(live_sites):
    pairs = list(zip(live_sites[:4], live_sites[4:8], strict=True))
    origin_by_site, routed_pair_indices = {site: site for site in live_sites}, []
    for action in route_pairs(DEVICE, live_sites, pairs):
        if isinstance(action, SiteMove):
            assert tuple(action) in DEVICE.couplers
            assert action.target not in origin_by_site
            origin_by_site[action.target] = origin_by_site.pop(action.source)
        else:
            assert action.sites in DEVICE.couplers
            assert tuple(origin_by_site[site] for site in action.sites) == pairs[action.pair_index]
            routed_pair_indices.append(action.pair_index)
    assert sorted(routed_pair_indices) == [0, 1, 2, 3]
    assert origin_by_site == {site: site for site in live_sites}


def test_a_single_pair_takes_the_shortest_path():
    pair = ((0, 0), (3, 4))
    actions = route_pairs(load_device("grid:6x6"), pair, [pair])
    assert sum(isinstance(action, SiteMove) for action in actions) == 2 * (7 - 1)


@pytest.mark.parametrize(("exclude", "blocking_sites"), [([], [(0, 2)]), ([(0, 2)], [])])
def test_a_blocked_path_raises_an_input_error(exclude, blocking_sites):
    pair = ((0, 0), (0, 4))
    with pytest.raises(InputError, match="no route was found"):
        route_pairs(load_device("grid:1x5", exclude), [*pair, *blocking_sites], [pair])
