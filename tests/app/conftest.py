import textwrap

import pytest

from gridchorus.app.cli.main import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns its exit status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def own_folder(tmp_path_factory):
    """A user's folder with one term and one experiment."""
    folder = tmp_path_factory.mktemp("my terms")
    files = {
        "house_rules.py": """
            from dataclasses import dataclass
            import gridchorus as gc

            @dataclass(frozen=True)
            class QuietEvening(gc.AggregatorTerm):
                limit_kw: float = 0.0

                def constraints(self, view):
                    return [view.flexible_kw[view.horizon.times.hour == 22] <= self.limit_kw]
            """,
        "aggregator/quiet.yaml": "quiet: {_target_: house_rules.QuietEvening}",
        "experiment/small.yaml": "# @package _global_\ndefaults: [{override /ev: [cost, carbon]}]\nfleet: {size: 7}",
        "experiment/typo.yaml": "# @package _global_\nfleet: {sizee: 7}",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))
    return folder
