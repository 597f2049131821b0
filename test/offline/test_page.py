"""The page that `--plot tracks.html` writes, used in a real browser."""

import io
import os
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from soekf_tracker import track_bag
from soekf_tracker.offline.page import reels, writer

from boxes import bag_of_boxes

QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-sync']
CARS = [lambda t: (10 + 5 * t, 6), lambda t: (40 - 3 * t, -2), lambda t: (20, -12)]
MARKUP = '</script><!--<img src=x onerror=alert(1)>/* script */&amp;'


@pytest.fixture(scope='module')
def browser():
    if not (chromium := shutil.which('chromium')):
        pytest.skip("there is no chromium on PATH; install Debian's package of that name")
    api = pytest.importorskip('playwright.sync_api', reason='pip install playwright')
    api.expect.set_options(timeout=20_000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET), api.expect


@pytest.fixture
def expect(browser):
    return browser[1]


@pytest.fixture
def show(browser, soekf):
    """Track a bag and open its page. In the end, it must have had no error and fetched nothing."""
    page, faults = browser[0].new_page(viewport={'width': 1280, 'height': 720}), []
    for event in 'pageerror', 'console', 'dialog':
        page.on(event, lambda fault: faults.append(fault))
    page.on('request', lambda asked: asked.is_navigation_request() or faults.append(asked))

    def show(bag, *flags):
        code, said = soekf('track', bag, '--plot=tracks.html', *flags)
        assert code == 0, said
        page.goto(Path('tracks.html').resolve().as_uri())
        return page

    yield show
    page.close()
    assert faults == []


@pytest.fixture
def cars(tmp_path):
    return bag_of_boxes(tmp_path / 'cars', CARS)


def picture(page, selector='#map'):
    """Return a canvas's pixels, as RGBA."""
    data = page.evaluate(
        """async (selector) => {
            const blob = await new Promise((done) => document.querySelector(selector).toBlob(done));
            return [...new Uint8Array(await blob.arrayBuffer())];
        }""",
        selector,
    )
    return np.asarray(Image.open(io.BytesIO(bytes(data))), int)


def coloured(pixels):
    """Return x and y of the vivid pixels."""
    return np.argwhere((np.ptp(pixels[..., :3], axis=2) > 100) & (pixels[..., 3] > 80))[:, ::-1]


def sensor_place(page):
    return np.argwhere((picture(page) == 255).all(axis=2)).mean(axis=0)[::-1]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_it_lists_the_movers_and_what_was_found(show, cars):
    page = show(cars)
    lanes = page.locator('#movers .lane')
    assert page.title() == 'cars: tracks' and '2 things moved' in page.inner_text('#summary')
    assert [text.split()[:2] for text in lanes.all_inner_texts()] == [['1', 'car'], ['2', 'car']]
    assert "Tracking in the frame 'sensor'" in page.inner_text('#findings')
    assert not any(page.is_visible(part) for part in ('#warnings', '#nothing', '#track'))
    assert page.inner_text('#thinning') == ''
    line, bar = (lanes.first.locator(part).bounding_box() for part in ('.life', '.moving'))
    assert 0.8 < bar['width'] / line['width'] < 1


def test_time_follows_the_keys_the_buttons_and_the_slider(show, cars, expect):
    page = show(cars)
    for key, time in [
        *[('Home', 0), ('ArrowLeft', 0), ('ArrowRight', 0.1), ('Shift+ArrowRight', 1.1)],
        *[('End', 3.9), ('ArrowLeft', 3.8), ('Shift+ArrowLeft', 2.8)],
    ]:
        press(page, key)
        assert page.inner_text('#clock') == f'{time:.2f} s', key
    page.click('#forward')
    assert page.inner_text('#clock') == '2.90 s'
    page.click('#slider')
    assert page.inner_text('#clock') == '1.90 s'
    page.select_option('#pace', '0.25')
    page.click('#play')
    expect(page.locator('#clock')).not_to_have_text('1.90 s')
    press(page, 'Space')  # The button has the focus, and must not be pressed as well.
    assert page.inner_text('#play') == 'Play'
    page.select_option('#pace', '4')
    press(page, 'Space')
    expect(page.locator('#clock')).to_have_text('3.90 s')
    expect(page.locator('#play')).to_have_text('Play')


def test_it_says_where_the_pointer_is(show, tmp_path):
    page = show(bag_of_boxes(tmp_path / 'bag', CARS[:1]))
    press(page, 'End', 't', 'l', 'p')
    x, y = coloured(picture(page)).T
    for pixel, place in (sensor_place(page), (0, 0)), ((x.min(), np.median(y)), (27.4, 6)):
        page.mouse.move(*map(float, pixel))
        shown = re.fullmatch('x (.*), y (.*) m', page.inner_text('#place')).groups()
        assert [*map(float, shown)] == pytest.approx(place, abs=0.4)
    page.hover('#title')
    assert page.inner_text('#place') == ''


def test_the_map_has_the_true_layout_and_pans_and_zooms(show, tmp_path):
    page = show(bag_of_boxes(tmp_path / 'bag', CARS[:1]))
    press(page, 'End', 't', 'l')

    def car_from_sensor():
        return np.median(coloured(picture(page)), axis=0) - sensor_place(page)

    (right, down), sensor = car_from_sensor(), sensor_place(page)
    assert -down / right == pytest.approx(6 / 29.5, abs=0.02)
    page.mouse.move(*sensor)
    page.mouse.wheel(0, 200)
    page.wait_for_function('() => new Promise(requestAnimationFrame)')
    assert car_from_sensor()[0] == pytest.approx(right / 1.4, rel=0.03)
    assert sensor_place(page) == pytest.approx(sensor, abs=2)
    page.mouse.down()
    page.mouse.move(*sensor + [50, -30], steps=3)
    page.mouse.up()
    press(page, 'a')
    assert sensor_place(page) == pytest.approx(sensor + [130, -30], abs=2)
    press(page, 'f')
    assert sensor_place(page) == pytest.approx(sensor, abs=1)


def test_each_layer_can_be_hidden_and_the_movers_stay(show, cars):
    page = show(cars)
    for layer in 'scenery', 'labels', 'trails', 'points':
        inked = picture(page)[..., 3].sum()
        page.click(f'[data-layer={layer}]')
        assert picture(page)[..., 3].sum() < inked, layer
    assert len(coloured(picture(page))) > 200


def test_a_click_follows_a_mover_and_shows_the_trackers_own_figures(show, cars):
    page, frames = show(cars), list(track_bag(cars))
    page.locator('#movers .lane').nth(1).click()
    press(page, 't', 'l')
    for key, (_, estimates) in ('End', frames[-1]), ('Shift+ArrowLeft', frames[-11]):
        press(page, key)
        car, pixels = estimates[1], picture(page)
        assert page.inner_text('#track-name') == 'Track 2: car, moving'
        shown = re.findall(r'[\d.]+', page.inner_text('#speed-now') + page.inner_text('#size-now'))
        values = np.hypot(*car.velocity), *2 * car.semi_axes
        margins = 1.96 * np.sqrt(np.diag(car.covariance)[[5, 3, 4]]) * [1, 2, 2]
        assert [*map(float, shown)] == pytest.approx(np.c_[values, margins].ravel(), abs=0.06)
        middle = np.array(pixels.shape[1::-1]) / 2
        assert np.abs(coloured(pixels) - middle).sum(axis=1).min() < 4  # Its point lies on top.
    assert all(len(coloured(picture(page, f'#{name}-chart'))) > 200 for name in ('speed', 'size'))

    press(page, 'Escape')
    assert not page.is_visible('#track')
    page.mouse.click(*middle)
    assert page.inner_text('#track-name').startswith('Track 2')
    press(page, 'ArrowDown')
    assert page.inner_text('#track-name').startswith('Track 1')


def test_text_from_a_bag_and_a_config_stays_text(show, tmp_path):
    name = MARKUP.replace('/', '')
    bag = bag_of_boxes(tmp_path / name, CARS, kind=MARKUP, frame=MARKUP)
    Path(f'{name}.yaml').write_text('/**: {ros__parameters: {preset: detections}}')
    page = show(bag, f'--config={name}.yaml')
    press(page, 'ArrowDown')
    assert page.inner_text('#title') == name and f'{name}.yaml' in page.inner_text('#setup')
    for part in '#findings', '#summary', '#movers', '#track-name':
        assert MARKUP in page.inner_text(part), part
    assert page.locator('img').count() == 0


@pytest.mark.parametrize('flags', [[], ['--smooth']])
def test_a_page_without_tracks_says_why(show, short_bag, flags):
    page = show(short_bag, '--param=sources.laser.max_range=0.5', *flags)
    press(page, 'ArrowDown', 'ArrowUp', 'End', 'f')
    assert 'no point is between sources.laser.min_range and' in page.inner_text('#nothing')


def test_a_single_frame_makes_a_page(show, tmp_path):
    page = show(bag_of_boxes(tmp_path / 'bag', CARS, steps=1))
    press(page, 'Space', 'ArrowRight')
    assert page.inner_text('#clock') == '0.00 s'


def test_a_long_run_is_thinned_to_the_stated_size_and_says_so(show, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, 'LONG_RUN_BYTES', 1e6)
    paths = [lambda t, k=k: (10 + k % 2 * t, 5 * k - 100) for k in range(40)]
    page = show(bag_of_boxes(tmp_path / 'bag', paths, steps=1000))
    assert 0.3e6 < os.path.getsize('tracks.html') < 1e6
    assert re.match(
        'Thinned to stay under 1 MB.* movers in one frame', page.inner_text('#thinning')
    )
    assert page.locator('#movers .lane').count() == 20
    press(page, 'End', 'ArrowUp')
    assert page.inner_text('#clock').startswith('99.')
    assert page.inner_text('#speed-now').startswith('1.0 ±')


def test_a_reel_takes_bounded_memory_and_keeps_frames_evenly():
    reel, rows, points = reels.Reel(1e5), np.zeros(9, reels.ROW), np.ones((99, 2))
    tracemalloc.start()
    for index in filter(reel.wants, range(36_000)):
        reel.add(reels.chunk(index, [0] * 5, rows, points))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    kept = [int(np.frombuffer(chunk, reels.HEADER, 1)['index'][0]) for chunk in reel.chunks]
    assert peak < 2e5 and len(kept) > 60 and kept == list(range(0, 36_000, reel.stride))


def test_thinning_keeps_the_sparse_points():
    near, far = np.random.default_rng(0).normal(0, 2, (50_000, 2)), np.c_[50:60, 50:60]
    kept, _ = reels.thinned(np.r_[near, far], 2000, 0.01)
    assert 1000 < len(kept) <= 2000 and (kept[:, 0] > 40).sum() == 10
