import re
import shutil

import pytest
from support import ROOT

from ruinfd._command.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "cases", tmp_path / "cases")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})
    printed = capsys.readouterr().out
    assert not re.search(r"\bnan\b", printed)
    if page.name in ("README.md", "tutorial.md"):  # These show what their code prints.
        shown = blocks(page, "text")
        assert shown
        assert [text for text in shown if text not in printed] == []


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")], ids=lambda text: text[:12])
def test_case_examples_solve(text, tmp_path):
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    assert main(["solve", str(tmp_path / "case.toml")]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
