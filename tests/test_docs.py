import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from artasr import registry
from artasr.cli.arguments import parsers
from artasr.experiments.composing import CONFIGS
from artasr.experiments.configs import plain
from scripts.make_reference import PAGE, reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run_and_print(page, run, demo, tmp_path, monkeypatch, capsys):
    shutil.copytree(run, tmp_path / "run")
    shutil.copy(min(demo.rglob("*.wav")), tmp_path / "a.wav")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_KINDS", dict(registry._KINDS))
    exec("\n".join(examples(page)), {})
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed and "inf" not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        text = "" if linked.is_dir() else linked.read_text(errors="ignore")
        headings = [
            re.sub(r"[^\w -]", "", line).strip().lower().replace(" ", "-")
            for line in re.findall("^#+(.*)", text, re.M)
        ]
        assert not anchor or anchor in headings


def test_the_tutorials_commands_lead_to_praat(artasr_command, small_corpus, tmp_path, monkeypatch, program):
    monkeypatch.chdir(tmp_path)
    (small_corpus / "f1").rename(small_corpus / "anna")
    shutil.rmtree(small_corpus / "m2")
    for path in small_corpus.glob("anna/f1_01.*"):
        path.rename(path.with_stem("greeting"))
    (small_corpus / "anna/f1_02.txt").write_text((small_corpus / "anna/f1_02.txt").read_text() + " unmute")
    (tmp_path / "mine.dict").write_text("unmute AH N M Y UW T\n")
    tutorial = (ROOT / "docs/tutorial.md").read_text()
    for line in "".join(re.findall("```sh\n(.*?)```", tutorial, re.DOTALL)).splitlines():
        name, *arguments = shlex.split(line, comments=True)
        if name == "artasr":
            quick = ["em.iterations=6", "model.components=1", "final_passes=0"] * (arguments[0] == "train")
            status, printed, messages = artasr_command(*arguments, *quick)
            assert status == 0 if arguments[0] != "check" else '"unmute"' in printed, messages
        else:
            assert arguments[0] == "--open"  # that needs a screen, so a script reads the same files
            reading = [f'Read from file: "{one}"' for one in arguments[1:]]
            (tmp_path / "open.praat").write_text(
                "\n".join([*reading, "name$ = Get tier name: 2", "writeInfo: name$"])
            )
            assert (
                subprocess.check_output([program(name), "--run", "open.praat"], text=True).strip() == "phones"
            )
    assert (tmp_path / "greeting.html").is_file()


def test_the_references_leave_nothing_out():
    commands, configs = ((ROOT / f"docs/{name}.md").read_text() for name in ("command-line", "configs"))
    for name, parser in parsers()[1].items():
        assert f"artasr {name} " in commands
        assert all(flag in commands for flag in re.findall(r"--[a-z-]+", parser.format_usage()))
    for path in [*CONFIGS.glob("*.yaml"), *CONFIGS.glob("data/*.yaml")]:
        for key in plain(OmegaConf.create(path.read_text().replace("${", "{"))).keys() - {
            "defaults",
            "hydra",
            "name",
        }:
            assert re.search(rf"[`.]{key}[`.]", configs), key
    assert all(f"`{path.stem}`" in configs for path in CONFIGS.glob("*/*.yaml"))


def test_the_api_reference_is_that_of_the_docstrings():
    assert PAGE.read_text() == reference(), "run scripts/make_reference.py"
