import re
from dataclasses import fields

from pages import blocks, shell_in_process, skip_reports, text_of

import gridchorus as gc

PAGE = "flexibility.md"


def test_the_tables_have_every_key_of_every_term():
    tables = re.findall(r"^\| Key of `(\w+)\.(\w+)`.*\n((?:\|.*\n)+)", text_of(PAGE), re.MULTILINE)
    assert len(tables) == 7
    for layer, name, rows in tables:
        (term,) = gc.Settings().replace({layer: name}).objectives.every(layer)
        named = {key for row in rows.splitlines() for key in re.findall(r"`(\w+)`", row.split("|")[1])}
        assert named == {field.name for field in fields(term)} - {"weight"}, name


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)
    shell_in_process("".join(blocks(PAGE, "bash")))
    exec("".join(blocks(PAGE, "python")), {})
    assert gc.load_run("runs/building").status == "optimal"
    assert "dso_gain" in capsys.readouterr().out
