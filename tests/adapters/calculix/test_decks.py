"""Decks as people keep them."""

import shutil
from pathlib import Path

import pytest

from tailspan.errors import BadInput

pytestmark = pytest.mark.needs("ccx")

INPUTS = {"E": 1000.0, "load": 2.0}
MODEL = {"solver": "calculix", "outputs": {"u": {"field": "U", "set": 7, "component": 3}}}


@pytest.mark.parametrize(
    "save",
    [
        lambda deck: deck.encode("utf-8-sig"),
        lambda deck: deck.encode("utf-16"),
        lambda deck: deck.replace("\n", "\r\n"),
        lambda deck: ("** Würfel, 20 °C\n" + deck).encode("latin-1"),
        lambda deck: deck.lower().replace("{{ e }}", "{{ E }}").replace(", ", ",\t").rstrip(),
        lambda deck: "** Write {{ name }} for an input.\n" + deck,
    ],
    ids=["byte-order mark", "UTF-16", "CRLF", "Latin-1", "lower case and tabs", "braces in a comment"],
)
def test_a_deck_reads_the_same_however_it_is_saved(trial, write, cube_deck, save):
    write("cube.inp", save(cube_deck))
    assert trial(INPUTS, deck="cube.inp", **MODEL).outputs() == pytest.approx({"u": 2e-3})


def test_includes_with_awkward_paths_are_staged_and_can_be_shipped(trial, write, cube_deck):
    nodes, rest = cube_deck.split("*ELEMENT")
    elements, step = rest.split("*STEP\n")
    write("my model/decks/cube 1.inp", '*INCLUDE, INPUT="..\\the mesh\\all.inp"\n*Include,input=job.inp\n')
    write("my model/the mesh/all.inp", ("*INCLUDE, INPUT=nœuds.inp\n*ELEMENT" + elements).encode("utf-8-sig"))
    write("my model/the mesh/nœuds.inp", nodes.rstrip())
    write("my model/decks/job.inp", "*STEP\n" + step)
    here = trial(INPUTS, root="my model", deck="decks/cube 1.inp", **MODEL)
    assert here.adapter.used == {"E", "load"}
    for path in here.adapter.files:
        write(Path("worker", path.resolve().relative_to(Path("my model").resolve())), path.read_bytes())
    shutil.rmtree("my model")
    there = trial(INPUTS, root="worker", deck="decks/cube 1.inp", **MODEL)
    assert there.adapter.identity == here.adapter.identity
    assert there.outputs() == pytest.approx({"u": 2e-3})


def test_editing_an_include_makes_a_new_model_and_spares_a_running_campaign(trial, write, cube_deck):
    write("cube.inp", "*INCLUDE, INPUT=all.inp\n")
    write("all.inp", cube_deck)
    before = trial(INPUTS, deck="cube.inp", **MODEL)
    assert (
        trial(INPUTS, deck="cube.inp", timeout=5, keep="all", **MODEL).adapter.identity
        == before.adapter.identity
    )
    write("all.inp", cube_deck.replace("load / 4", "load"))
    assert trial(INPUTS, deck="cube.inp", **MODEL).adapter.identity != before.adapter.identity
    assert before.outputs() == pytest.approx({"u": 2e-3})


def test_an_include_of_itself_is_refused(trial, write):
    write("cube.inp", "*INCLUDE, INPUT=./cube.inp\n")
    with pytest.raises(BadInput, match="includes itself"):
        trial(deck="cube.inp", **MODEL)


def test_a_whole_spring_stiffness_gets_its_decimal_point(trial, write):
    write(
        "spring.inp",
        "*NODE, NSET=N\n1, 0, 0, 0\n7, 0, 0, 1\n*ELEMENT, TYPE=SPRINGA, ELSET=S\n1, 1, 7\n"
        "*SPRING, ELSET=S\n\n{{ k }}\n*BOUNDARY\n1, 1, 3\n7, 1, 2\n"
        "*STEP\n*STATIC\n*CLOAD\n7, 3, 1e20\n*NODE PRINT, NSET=N\nU\n*END STEP\n",
    )
    assert trial({"k": 1e22}, deck="spring.inp", **MODEL).outputs() == pytest.approx({"u": 0.01})
    assert "no decimal point" in trial(deck="spring.inp", parameters={"k": 9}, **MODEL).failure().reason


def test_the_solver_gets_its_cores_and_a_locale_with_decimal_points(cube, write, monkeypatch):
    monkeypatch.setenv("LC_ALL", "de_DE.UTF-8")
    write("ccx.sh", '#!/bin/sh\necho $OMP_NUM_THREADS $LC_ALL > seen\nexec ccx "$@"\n', executable=True)
    model = cube(executable="./ccx.sh", cores=2)
    assert model.solve().version.startswith("CalculiX 2.")
    assert (model.folder / "seen").read_text() == "2 C\n"


@pytest.mark.parametrize(
    ("keep", "kept"), [("all", {"job.dat", "job.12d"}), ("results", {"job.dat"}), ("none", set())]
)
def test_keep_chooses_what_stays_of_a_good_run(cube, keep, kept):
    cube(keep=keep).outputs()
    assert {path.name for path in Path("run folders").rglob("*")} & {"job.dat", "job.12d"} == kept
