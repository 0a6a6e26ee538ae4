"""What a notebook shows for an optimizer and for a result."""

from xml.etree import ElementTree

import cro_asktell as cro
from cro_asktell.search.engine import Engine


def shown(study):
    rows = ElementTree.fromstring(study._repr_html_()).findall("tr")
    return {"".join(name.itertext()): "".join(value.itertext()) for name, value in rows}


def test_an_optimizer_shows_its_best_as_text_and_fits_no_model(monkeypatch):
    monkeypatch.setattr(Engine, "recommend", None)
    name, choice = "<b>$a$", "<script>&amp;"
    study = cro.Optimizer({name: cro.Choice([choice, "b"])}, objectives={"<i>": "maximize"}, budget=5, noisy=True)
    assert shown(study) == {"goal": "maximize <i>", "trials": "none yet", "budget": "5"}
    study.add({name: "b"}, 1)
    study.add({name: choice}, 2.5)
    study.add({name: "b"})
    facts = shown(study)
    assert (facts["trials"], facts["best measured"]) == ("2 complete, 1 pending", "<i> = 2.5 (trial 1)")
    assert facts[name] == choice


def test_a_result_shows_a_short_table_of_its_own_moment():
    result = cro.minimize(lambda _: 1.5, [(0, 1)] * 50, budget=2, algorithm="rccro1", seed=0)
    result.optimizer.add([0] * 50, 0)
    facts = shown(result)
    assert (facts["trials"], facts["recommended"], facts["…"]) == ("2 complete", "1.5", "30 more parameters")
    assert facts["x3"] == f"{result.params[3]:.6g}"
