"""A store of format 1 must keep opening. `python test_format_1.py FOLDER` freezes one for a later format."""

import contextlib
import shutil
import sqlite3
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pytest

import tailspan
from tailspan.campaign.campaign import METHODS
from tailspan.storage.database import Database
from tailspan.storage.dossiers import load_dossier

FROZEN = Path(__file__).with_name("format_1")


def campaigns(folder):
    shutil.copy(folder / "beam.py", ".")
    tables = tomllib.loads((folder / "campaigns.toml").read_text())
    methods = tables.pop("methods")
    return {name: tables | {"name": name, "method": {"name": name, **keys}} for name, keys in methods.items()}


@pytest.mark.parametrize("name", tomllib.loads((FROZEN / "campaigns.toml").read_text())["methods"])
def test_a_frozen_campaign_opens_and_resumes_without_a_solve(name):
    with contextlib.closing(sqlite3.connect("old.db")) as connection:
        connection.executescript((FROZEN / "store.sql").read_text())
    stored = tailspan.open(name, store="old.db")
    then, runs = stored.result, stored.runs()
    assert (stored.status, then.method) == ("completed", name)
    np.testing.assert_allclose(runs["sag"], runs["load"] / runs["depth"] ** 3)
    if name not in ("monte-carlo", "rom"):
        central = runs.take(np.abs(runs["sag"] - 1) < 0.3)
        # The surrogate of mfis is one of the low-fidelity model, which is a tenth stiffer.
        np.testing.assert_allclose(stored.surrogate("sag").predict(central.x), central["sag"], rtol=0.12)
    with Database("old.db") as database:
        assert load_dossier(database, name).evidence["sag"].tails

    now = tailspan.run(tailspan.Campaign(**campaigns(FROZEN)[name]), engine="inline", store="old.db")
    assert {model: (counts.solved, counts.reused) for model, counts in now.runs.items()} == {
        model: (0, counts.solved + counts.reused) for model, counts in then.runs.items()
    }
    assert now.risks[0].cvar == pytest.approx(then.risks[0].cvar, rel=0.02)
    assert len(stored.history) == 2


def freeze(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        frozen = campaigns(folder)
        assert frozen.keys() == METHODS.keys()
        for tables in frozen.values():
            tailspan.run(tailspan.Campaign(**tables), engine="inline", store="new.db")
        with contextlib.closing(sqlite3.connect("new.db")) as connection:
            # No later code would read the steps that hold only for this one.
            connection.executescript(
                "DELETE FROM step_arrays WHERE key IN (SELECT key FROM steps WHERE code IS NOT NULL);"
                "DELETE FROM steps WHERE code IS NOT NULL; UPDATE runs SET host = 'node';"
            )
            (folder / "store.sql").write_text("\n".join(connection.iterdump()) + "\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).absolute())
