"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from soekf_tracker import __version__, load_settings
from soekf_tracker.offline.cli import parser
from soekf_tracker.offline.tables import COLUMNS
from soekf_tracker.simulation.scenes import SCENES

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / 'README.md', *sorted((ROOT / 'docs').glob('*.md'))]


def blocks(language):
    pattern = re.compile(rf'```{language}\n(.*?)```', re.DOTALL)
    return [
        pytest.param(b, id=page.name) for page in PAGES for b in pattern.findall(page.read_text())
    ]


@pytest.mark.parametrize('code', blocks('python'))
def test_python_examples(code, short_bag):
    assert 'assert ' in code
    exec(code.replace("'MY_BAG'", repr(str(short_bag))), {})


@pytest.mark.parametrize('text', blocks('yaml'))
def test_config_examples(text, tmp_path):
    (tmp_path / 'example.yaml').write_text(text)
    assert load_settings(tmp_path / 'example.yaml').preset


@pytest.mark.parametrize(
    'text', [b for b in blocks('sh') if re.search('^soekf ', b.values[0], re.M)]
)
def test_command_examples(text, soekf, short_bag):
    for line in re.findall('^soekf (.*)', text, re.M):
        words = shlex.split(line.replace('MY_BAG', str(short_bag)), comments=True)
        code, said = soekf(*words, *['--runs=1', '--samples=200'] * (words[0] == 'paper'))
        assert code == 0 and 'warning' not in said, said


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r'\]\((?!http)([^)#]*)#?([^)]*)\)', page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            headings = re.findall('^#+ (.*)', target.read_text(), re.M)
            assert anchor in [re.sub(r'[^\w-]', '', h.lower().replace(' ', '-')) for h in headings]


def test_the_help_names_every_scene(capsys):
    with pytest.raises(SystemExit):
        parser().parse_args(['simulate', '--help'])
    assert set(SCENES) <= set(re.findall(r'\w+', capsys.readouterr().out))


def test_the_references_are_current():
    generated = subprocess.check_output(
        [sys.executable, ROOT / 'docs/generate.py', '--print'], text=True
    )
    assert (ROOT / 'docs/settings.md').read_text() == generated, 'run python docs/generate.py'
    replay = (ROOT / 'docs/replay.md').read_text()
    assert [name for name in (*COLUMNS, *SCENES) if f'`{name}`' not in replay] == []
    assert f'<version>{__version__}</version>' in (ROOT / 'package.xml').read_text()
