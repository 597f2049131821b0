"""The grid of where the movers will be."""

import numpy as np
import pytest
from scipy import ndimage

from soekf_tracker import load_settings
from soekf_tracker.filter.manoeuvre import LENGTH, STATES, TURN, VX, X, Y
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.replay import replay
from soekf_tracker.outputs.occupancy import predicted_grid
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.tracking.estimate import USUAL_DYNAMICS, Estimates
from soekf_tracker.tracking.rows import COLUMNS, MOVING

SETTINGS = load_settings('laser')


def walkers(*rows, deviation=0.1, moving=True):
    """Return estimates from rows of x, y, vx and vy. They keep their deviation."""
    table, covs = np.zeros((len(rows), COLUMNS)), np.zeros((len(rows), STATES, STATES))
    table[:, [X, Y, VX, VX + 1]], table[:, LENGTH:VX] = np.reshape(rows, (-1, 4)), 0.3
    table[:, MOVING], covs[:, [X, Y], [X, Y]] = moving, deviation**2
    assert not table[:, TURN].any()
    return Estimates(table, covs, USUAL_DYNAMICS._replace(turn_noise=0.0), [])


def cell_of(grid, x, y):
    return int((y - grid.y) / grid.resolution), int((x - grid.x) / grid.resolution)


def marked(grid, *places):
    return [int(grid.cells[cell_of(grid, *place)]) for place in places]


def room_for(grid, radius):
    """Number the connected regions in which a robot of this radius has room."""
    free = ndimage.distance_transform_edt(grid.cells == 0) * grid.resolution > radius
    return ndimage.label(free, np.ones((3, 3)))[0]


def test_the_way_is_marked_up_to_the_horizon_and_not_behind():
    walker = walkers((103, 52, 0, 1))
    grid = predicted_grid(walker, (100, 50), SETTINGS)
    assert marked(grid, (103, 52), (103.25, 52.7), (103, 53.5)) == [100] * 3
    assert marked(grid, (103, 51.4), (103.6, 52.7), (103, 54.2)) == [0] * 3
    far = predicted_grid(walker, (100, 50), load_settings('laser', {'occupancy.horizon': 4}))
    assert marked(far, (103, 54.2), (103, 56), (103, 57)) == [100, 100, 0]


def test_a_vaguer_place_marks_more_and_what_stands_marks_nothing():
    sure, vague = (walkers((3, 0, 1, 0), deviation=d) for d in (0.05, 0.6))
    assert marked(predicted_grid(sure, (0, 0), SETTINGS), (3.5, 0.6)) == [0]
    assert marked(predicted_grid(vague, (0, 0), SETTINGS), (3.5, 0.6)) == [100]
    for estimates in (walkers((3, 0, 0, 0), moving=False), walkers(), walkers((500, 3, 1, 0))):
        assert not predicted_grid(estimates, (0, 0), SETTINGS).cells.any()


def test_a_fast_mover_leaves_no_gap_and_is_cut_at_the_edge():
    grid = predicted_grid(walkers((2, 2, 12, 0)), (0, 0), SETTINGS)
    assert grid.cells[cell_of(grid, 2, 2)[0], 120:].all() and not grid.cells[:, :100].any()


@pytest.mark.parametrize('seed', range(20))
def test_a_walker_who_comes_straight_at_the_robot_leaves_it_a_way_out(seed):
    random = np.random.default_rng(seed)
    robot, way = random.uniform(-50, 50, 2), np.exp(1j * random.uniform(0, 7))
    place = complex(*robot) - way * complex(random.uniform(0, 1.5), random.normal(0, 0.2))
    walker = walkers((place.real, place.imag, 1.5 * way.real, 1.5 * way.imag), deviation=1.5)
    grid = predicted_grid(walker, robot, SETTINGS)
    regions = room_for(grid, 0.35)
    assert grid.cells.any() and regions[cell_of(grid, *robot)] == regions[0, 0] > 0


def test_the_clearance_is_round_the_body():
    settings = load_settings('laser', {'body': [-0.3, 1.2, -0.5, 0.5]})
    grid = predicted_grid(walkers((2.5, 0, -1, 0)), (0, 0), settings)
    assert marked(grid, (1.7, 0), (1.9, 0)) == [0, 100]


def test_the_grid_follows_the_robot_in_steps():
    origins = {predicted_grid(walkers(), (x, 0), SETTINGS)[:2] for x in np.arange(0, 4, 0.05)}
    assert origins == {(-10, -10), (-8, -10), (-6, -10)}


def test_in_gazebo_it_holds_the_walkers_a_second_later_and_leaves_the_aisle_open(data):
    scene, held, is_open = data / 'gz-tb4', [], []
    truth = np.genfromtxt(scene / 'truth.csv', delimiter=',', names=True)
    for _, result in replay(Bag(scene / 'bag', print), Stream(SETTINGS, len, len)):
        if not isinstance(result, Result):
            continue
        stamp, (x, y) = result.stamp / 1e9, result.base_place
        grid = predicted_grid(result.estimates, (x, y), SETTINGS)
        now, later = (truth[np.abs(truth['stamp'] - stamp - t) < 0.03] for t in (0, 1))
        for one, then in zip(now, later, strict=False):
            near = np.hypot(one['x'] - x, one['y'] - y) < 8 and one['points'] >= 3
            if near and np.hypot(one['vx'], one['vy']) > 0.35:
                held += marked(grid, (then['x'], then['y']))
        if x < 4.5:  # The aisle is 3.5 m wide between the racks, which run from x = 1 to 4.8.
            grid.cells[np.abs(grid.y + grid.resolution * np.arange(200)) > 1.75] = 100
            regions = room_for(grid, 0.2)
            end = regions[:, cell_of(grid, 5, 0)[1]]
            is_open.append(regions[cell_of(grid, x, y)] in end[end > 0])
    assert len(held) > 400 and np.mean(held) > 90
    assert len(is_open) > 90 and np.mean(is_open) > 0.95
