import os
from pathlib import Path

import h5py
from helpers import rumble, wav

from anc_stream.jobs.recipes import load_recipe
from anc_stream.tools.paper.claims import CLAIMS, LevelClaim
from anc_stream.tools.paper.reproduction import FIGURES


def test_every_figure_and_claim_has_its_curves():
    assert sorted(FIGURES) == [n for n in range(2, 23) if n != 9]
    for claim in CLAIMS:
        recipe = load_recipe(f"paper-{FIGURES[claim.figure][0]}")
        assert {claim.subject, *(claim.others if isinstance(claim, LevelClaim) else ())} <= set(
            recipe.variants
        )
        assert all(settings.textbook for settings in recipe.variants.values())


def test_claims_can_hold_and_fail_and_stand_ins_are_named(cli):
    cli("reproduce 2 fig04 21 22 table1 --trials 16 -o r")
    assert sorted(os.listdir("r")) == [
        "claims.md",
        *(f"fig{n:02}.{s}" for n in (2, 4, 21, 22) for s in ("h5", "png")),
        "table1.md",
    ]
    rows = [
        line
        for line in Path("r/claims.md").read_text(encoding="utf-8").splitlines()
        if line[2:3].isdigit()
    ]
    assert [row.split("|")[-2].strip() for row in rows[:3]] == ["no", "yes", "yes"]
    assert "synthetic stand-in" in rows[-1]
    cli("reproduce 21 --trials 2 -o r --hammering", wav("mine.wav", rumble(8000)))
    with h5py.File("r/fig21.h5") as file:
        assert "Recording: mine.wav" in file.attrs["title"]
        assert len(file["samples"]) == 8000
    assert "block diagrams" in cli("reproduce 9", status=2).err
