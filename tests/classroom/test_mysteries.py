import csv
import io
import json

from tests.helpers import wait_until


def results(lab, name):
    return list(csv.DictReader(io.StringIO(lab.ssh(name, "results"))))


def test_neither_truth_nor_verdict_reaches_a_student_until_the_answer(lab):
    lab.ssh("ada", "acquire")
    wait_until(lab.pumping)
    assert "for instructors" in lab.refused("ada", "mystery h2.bias 47mm")
    with lab.stream("ada") as stream:
        lab.ssh("prof", "mystery h2.bias -47mm")
        told = wait_until(
            lambda: (sample := lab.sample())["diagnoses"]["auto"]["alarm"] and sample["faults"] and sample
        )
        seen = []
        while not seen or seen[-1]["t"] <= told["t"]:
            seen += [sample] if (sample := next(stream))["veiled"] else []
    assert any(any(sample["diagnoses"]["auto"]["fired"]) for sample in seen)

    downloads = [json.dumps(seen), lab.ssh("ada", "export last"), lab.ssh("ada", "results")]
    for status in map(lab.status, ("ada", "bob")):
        assert len(status["exercise"].pop("suspects")) > 20
        downloads.append(json.dumps(status))
    for secret in (
        "h2.bias",
        "47 mm",
        "true_readings",
        "true:",
        "sent",
        '"alarm"',
        ":alarm",
        "explanations",
        "verdict",
        '"truth"',
    ):
        assert not [text for text in downloads if secret in text], secret
    now, *faults = json.loads(lab.ssh("ada", "matrix --json"))
    assert "h2 reading" in now["fires"]
    assert {row["fault"]: row["fires"] for row in faults}["h2.bias"] == "h2 reading"
    assert "runs no method" in lab.refused("ada", "matrix nope")
    for command in ("clear", "reset", "probe", "inject P1.clog 0.1"):
        assert "not during an exercise" in lab.refused("ada", command)
    assert "no open exercise" in lab.refused("bob", "answer h2.bias -47mm")
    assert "you are watching" in lab.refused("bob", "abandon")
    assert "add a unit" in lab.refused("ada", "answer h2.bias -47")

    reveal = lab.ssh("ada", "answer h2.bias -45mm because =SUM(A1) it's\x1b[2J obvious")
    assert "Truth: h2 reads 47 mm low" in reveal
    assert "Score: 100 of 100" in reveal
    assert "h2.bias fires " in reveal
    assert "no open exercise" in lab.refused("ada", "answer h2.bias -47mm")
    assert lab.sample("ada")["faults"] == {"h2.bias": -0.047}
    assert "h2.bias" in lab.ssh("ada", "export last")
    row = results(lab, "prof")[-1]
    assert (row["name"], row["score"], row["because"]) == ("ada", "100", "'=SUM(A1) it's [2J obvious")
    assert "ada" not in lab.ssh("bob", "results")


def test_an_exercise_on_a_private_copy_from_start_to_score_on_the_screen(lab):
    with lab.screen("cy") as cy:
        cy.press("w", then="PRIVATE COPY")
        cy.press("e", then="Two faults at once")
        cy.press("quick", then="quick  ")
        cy.press("Enter", then="Find the [bold]bias[/bold].")
        cy.press("Enter", then="the fault is in")
        wait_until(lambda: "Suspects" not in cy.text)
        cy.shows("verdict is hidden")
        assert "njected" not in cy.text
        cy.press("e", then="Read the task")
        cy.press("Enter", then="Which fault?")
        cy.press("Enter", then="Size in mm")
        cy.press("300", "Enter", then="Score: 60 of 100")
        cy.shows("injected: h1 reads")
    assert (results(lab, "cy")[-1]["rig"], results(lab, "cy")[-1]["answer"]) == ("private", "h1.bias 0.3")


def test_a_stop_ends_the_exercise_without_a_score(lab):
    lab.ssh("bob", "acquire")
    lab.ssh("bob", "exercise threshold")
    assert "hasn't begun" in lab.refused("bob", "answer P1.clog 0.3")
    wait_until(lambda: lab.status("bob")["knobs"]["filters"]["margin"] == 20)
    lab.ssh("cy", "stop")
    wait_until(lambda: lab.status("bob")["exercise"]["phase"] == "interrupted")
    assert (results(lab, "bob")[-1]["outcome"], results(lab, "bob")[-1]["score"]) == ("interrupted", "")
    assert "acknowledge" in lab.refused("bob", "exercise quick")
