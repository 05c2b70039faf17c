"""The report and the view, as headless Chromium shows them."""

import html
import json
import re
import shutil
import subprocess

import pytest

import artasr

ODD = "</span\"'<img/src=x&amp;x"
PROBE = """<script nonce="view">window.addEventListener("load", async () => {
  const all = (selector) => [...document.querySelectorAll(selector)], found = {};
  found.images = all("img").map((one) => one.naturalWidth);
  found.headings = all("h2").map((one) => one.textContent);
  found.text = document.body.innerText;
  found.fetched = performance.getEntriesByType("resource").map((one) => one.name);
  if (all("audio").length) {
    document.getElementById("in").click();
    const box = all(".spectrogram img")[0].getBoundingClientRect(), sound = all("audio")[0];
    found.words = all("#words span")
      .map((one) => [one.textContent, (one.getBoundingClientRect().left - box.left) / box.width]);
    found.seconds = sound.duration;
    all("#words span")[1].click();
    found.played_from = sound.currentTime;
    found.ticks = all("#ruler span").length;
  }
  document.title = JSON.stringify(found);
});</script>"""


@pytest.fixture
def shown(program, tmp_path):
    def show(page):
        text = page.read_text()
        assert not re.search(r"""(src|href)=["'](?!data:)""", text)
        probed = tmp_path / "probed.html"
        probed.write_text(
            text.replace("default-src 'none';", "default-src 'none'; script-src 'nonce-view';") + PROBE
        )
        flags = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--disable-component-update",
            "--no-first-run",
        ]
        call = [
            program("chromium"),
            *flags,
            f"--user-data-dir={tmp_path / 'profile'}",
            "--dump-dom",
            probed.as_uri(),
        ]
        dom = subprocess.run(call, capture_output=True, text=True, check=True, timeout=120).stdout
        return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom, re.DOTALL)[1]))

    return show


def test_the_report(artasr_command, run, demo, tmp_path, shown):
    folder = shutil.copytree(demo / "test/f6", tmp_path / "corpus" / "<b>ann")
    (folder / "f6_01.txt").write_text("a<b =1+1 yes")
    (folder / "<i>.wav").write_text("not audio")
    out = tmp_path / "out"
    shutil.copytree(run / "logs", out / "logs")
    assert (
        artasr_command("evaluate", run, "data=folder", f"data.root={folder.parent}", f"output={out}")[0] == 1
    )
    page, metrics = shown(out / "report.html"), json.loads((out / "metrics.json").read_text())
    assert page["headings"] == [
        "Scores",
        "Boundaries by class",
        "Training curves",
        "Errors by speaker",
        "Confusions",
        "Worst utterances",
        "Skipped files",
    ]
    assert len(page["images"]) == 1 and page["images"][0] > 500 and not page["fetched"]
    low, high = metrics["intervals"]["wer"]
    assert low < metrics["wer"] < high
    for text in (
        f"{metrics['wer']:.2f}%",
        f"{low:.1f} to {high:.1f}",
        "<b>ann",
        "a<b",
        "=1+1",
        "<i>.wav: cannot be read",
    ):
        assert text in page["text"]
    assert (run / "report.html").is_file()


def test_the_view(artasr_command, run, demo, tmp_path, shown):
    source = min(demo.rglob("*.wav"))
    path, words = shutil.copy(source, tmp_path / "<b>.wav"), source.with_suffix(".txt").read_text().split()
    model = artasr.load(run)
    model.lexicon = model.lexicon.with_entries([(word := ODD, model.lexicon[words[0]][0])])
    artasr.save(model, tmp_path / "odd.ckpt")
    path.with_suffix(".txt").write_text(" ".join([word, *words[1:]]))
    assert artasr_command("view", tmp_path / "odd.ckpt", path, "--output", tmp_path)[:2] == (
        0,
        f"{tmp_path / '<b>.html'}\n",
    )
    page, found = shown(tmp_path / "<b>.html"), model.align(path, [word, *words[1:]])
    assert page["seconds"] == pytest.approx(found.phones[-1].end, abs=0.01) and page["ticks"] > 3
    assert page["played_from"] == pytest.approx(found.words[1].start, abs=0.002)
    assert (
        len(page["images"]) == 1
        and page["images"][0] > 500
        and "<b>.wav" in page["text"]
        and not page["fetched"]
    )
    for (label, place), ours in zip(page["words"], found.words, strict=True):
        assert label == ours.label and place * page["seconds"] == pytest.approx(ours.start, abs=0.002)
    assert artasr_command("view", run, path, "--output", tmp_path)[0] == 1
