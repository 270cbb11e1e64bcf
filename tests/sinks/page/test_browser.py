"""The pages as a user meets them."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import noise, wav
from matplotlib import image

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
# What is cut off or needs scrolling, and the headings' words and options that run over two lines
MISFITS = """() => {
    const found = [...document.querySelectorAll("html, .scroll, th, td, dd")]
        .filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.textContent);
    for (const heading of document.querySelectorAll("h1, h2, thead th, pre")) {
        const texts = document.createTreeWalker(heading, NodeFilter.SHOW_TEXT);
        while (texts.nextNode()) {
            for (const word of texts.currentNode.data.matchAll(/\\S+/g)) {
                const range = new Range();
                range.setStart(texts.currentNode, word.index);
                range.setEnd(texts.currentNode, word.index + word[0].length);
                const isPath = heading.matches("pre") && !word[0].startsWith("-");
                if (range.getClientRects().length > 1 && !isPath) found.push(word[0]);
            }
        }
    }
    return found;
}"""


@pytest.fixture
def visit():
    """Opens a page offline. A script's error, or a request for anything else, fails the test."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("install Chromium to test the pages in a browser")
    troubles = []
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=QUIET)

        def open_page(name, width=1280, **options):
            page = browser.new_page(
                viewport={"width": width, "height": 800}, offline=True, **options
            )
            page.on("pageerror", troubles.append)
            page.on(
                "request",
                lambda each: each.url.startswith(("data:", "file:")) or troubles.append(each.url),
            )
            page.goto(Path(name).absolute().as_uri())
            return page

        yield open_page
    assert troubles == []


@pytest.mark.slow
def test_the_player_switches_at_the_same_position(cli, visit):
    cli("compare factory --seconds 6 --algo r-sss --algo block-ls -o page.html")
    page = visit("page.html")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    page.keyboard.press("Space")
    page.wait_for_function("tracks[0].currentTime > 0.5")
    page.keyboard.press("3")
    assert page.evaluate("tracks.map(track => track.paused)") == [True, True, False]
    page.keyboard.press("Space")
    page.get_by_role("radio", name="Control off").check()
    page.keyboard.press("ArrowRight")
    assert page.get_by_role("radio").nth(1).is_checked()
    positions = page.evaluate("tracks.map(track => track.currentTime)")
    assert min(positions) > 0.4
    assert np.ptp(positions) < 0.05


def test_the_third_microphone_can_be_heard(cli, visit):
    cli("process factory --seconds 6 --plant room --report -o o.wav")
    page = visit("o.html")
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("tracks[0].currentTime > 0.5")
    page.get_by_role("combobox").select_option("microphone 3")
    page.keyboard.press("2")
    page.wait_for_function("tracks[5].readyState > 2")
    playing = "tracks.filter(track => !track.paused).map(track => track.ariaLabel)"
    assert page.evaluate(playing) == ["r-sss, microphone 3"]
    assert page.evaluate("tracks[5].currentTime") > 0.4


@pytest.mark.slow
def test_a_batchs_index_lists_sorts_and_leads_to_each_run(cli, visit):
    for number in range(23):
        wav(f"in/take #{number}.wav", 0.1 * noise(500 + 90 * (7 * number % 23), seed=number))
    Path("in/bad.wav").write_text("no audio here")
    cli("batch in -o out", status=1)
    page = visit("out/index.html")

    def column(index):
        return page.evaluate(f"[...table.tBodies[0].rows].map(row => row.cells[{index}].innerText)")

    for index, name in enumerate(["overall", "settled", "settled, A-weighted", "worst 100 ms"], 2):
        for is_descending in (False, True):
            page.get_by_role("button", name=name).first.click()
            *levels, missing = column(index)
            assert (len(levels), missing) == (23, "–")
            assert levels == sorted(levels, key=float, reverse=is_descending)
    page.get_by_role("button", name="file").click()
    assert [text.split("\n")[0] for text in column(0)[:4]] == [
        "bad.wav",
        *(f"take #{n}.wav" for n in range(3)),
    ]
    page.get_by_role("link", name="take #12.wav").click()
    page.wait_for_function("window.player && tracks.every(track => track.duration > 0)")
    assert page.locator(".choice").all_inner_texts() == ["Control off", "r-sss"]


@pytest.mark.parametrize(
    "line",
    [
        "process white --plant p.npz --topology hybrid --full-scale 94 --report -o page.wav",
        "compare white --seconds 0.3 --algo block-ls --vary taps=8,16 --trials 2 -o page.html",
        "explain white --seconds 1 -o page.html",
        "score --suite exact --plant duct --noise white --seconds 1 --jobs 1 -o page.html",
        "stress white --seconds 1 --fault turned --allow 12 -o page.html",
        "identify --plant room --seconds 2 --report -o page.npz",
        "batch in -o .",
    ],
    ids=lambda line: line.split()[0],
)
@pytest.mark.usual_cases("process", "compare", "batch")
def test_every_page_fits_a_phone_and_follows_dark_mode(cli, visit, line):
    np.savez("p.npz", primary=[0, 0, 0.3], secondary=[0, 1.0], reference_path=[1.0], rate=8000)
    wav("in/a-recording-with-a-rather-long-name_and_no_spaces_at_all.wav")
    cli(line)
    name = "index.html" if line.startswith("batch") else "page.html"
    for scheme, is_dark in (("light", False), ("dark", True)):
        page = visit(name, 390, color_scheme=scheme)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate(MISFITS) == []
        shrinking = page.evaluate(
            "[...document.images].map(each => each.width / each.naturalWidth)"
        )
        assert min(shrinking) * 10 * 96 / 72 > 9.5  # pixels, of lettering in 10 points
        for part in ("header", "img"):
            pixels = image.imread(io.BytesIO(page.locator(part).first.screenshot()))[..., :3].mean(
                -1
            )
            assert (np.median(pixels) < 0.3) == is_dark
            assert np.ptp(pixels) > 0.6


@pytest.mark.slow
def test_a_batchs_page_leads_back_to_the_index_as_it_was_sorted(cli, visit):
    for seed, frames in enumerate([3000, 300, 9000]):
        wav(f"in/deep/{seed}.wav", 0.1 * noise(frames, seed=seed))
    wav("in/top.wav")
    cli("batch in -o out --jobs 1")
    page = visit("out/index.html")
    names = page.locator("#runs tbody a")
    at_first = names.all_inner_texts()
    page.get_by_role("button", name="file").click()
    by_name = names.all_inner_texts()
    assert by_name == sorted(at_first) != at_first
    names.first.click()
    page.get_by_role("link", name="All runs").click()
    page.wait_for_url("**/index.html")
    assert names.all_inner_texts() == by_name
