"""`astd life`, against reference values and a simulation."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from astd_host.cli import main
from astd_host.life.parts import SAMPLE

FIT = "part,count,fit,age,v\n"


def invoke(content, *flags):
    return CliRunner().invoke(main, ["life", "-", *flags], input=content, catch_exceptions=False)


def life(content, *flags):
    done = invoke(content, *flags, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "content",
    [
        "part,count,failure_rate,age,variation\nic,40,1e-7,30000,1\ncap,10,5e-7,20000,0.8\n",
        "Name;Qty;FIT;Age (d);CV\nic;40;100;1250;\ncap;10;500;20000 h;0,8\nspare;0;1;1250;\n",
        'part,count,"λ, 1e-6/h",age,v\nic,40,0.1,30000,1\ncap,10,0.5,20000,0.8\n',
        "part,count,failure rate (1/y),age,v\nic,40,0.0008766,30000,1\ncap,10,0.004383,20000,0.8\n",
    ],
)
def test_reference_values(content):
    result = life(content)
    assert result["mean_life_hours"] == pytest.approx(42_938, abs=1)
    means = {part["part"]: part["mean_life_hours"] for part in result["parts"]}
    assert means == pytest.approx({"ic": 431_319, "cap": 164_674}, abs=1)


def test_agrees_with_a_simulation():
    result = life(SAMPLE, "--at", "3y")
    draw, firsts = np.random.default_rng(1), []
    for part in result["parts"]:
        days, v = part["mean_life_hours"] / 24, part["variation"]
        law = stats.invgauss(v**2, scale=days / v**2)
        if part["kind"] == "mechanical":
            law = stats.fatiguelife(v, scale=days / (1 + v**2 / 2))
        assert part["failure_probability"] == pytest.approx(law.cdf(3 * 365.25))
        firsts.append(law.rvs((part["count"], 40_000), random_state=draw).min(axis=0))
    lives = np.min(firsts, axis=0)
    assert result["mean_life_days"] == pytest.approx(lives.mean(), rel=0.01)
    assert list(result["life_days"].values()) == pytest.approx(
        np.quantile(lives, [0.05, 0.5, 0.95]), rel=0.015
    )
    assert result["failure_probability"] == pytest.approx(np.mean(lives < 3 * 365.25), abs=0.005)
    shares = np.bincount(np.argmin(firsts, axis=0)) / len(lives)
    assert [part["first_to_fail"] for part in result["parts"]] == pytest.approx(shares, abs=0.01)


def test_an_mtbf_is_a_rate_at_its_age_and_else_a_mean_life():
    at_age = life(
        "Part No,Description,Qty,MTBF (hours),CV\n7,ic,40,1e7,1\n8,cap,10,2e6,0.8\n", "--rate-age", "30000h"
    )
    assert at_age["mean_life_hours"] == pytest.approx(
        life(f"{FIT}ic,40,100,30000,1\ncap,10,500,30000,0.8\n")["mean_life_hours"]
    )
    assert "MTBF" not in " ".join(at_age["warnings"])
    bare = life('Module,Quantity,"MTBF, years"\npump,2,10\nvalve,1,5\n')
    assert bare["parts"] == life("part,count,life\npump,2,10y\nvalve,1,5y\n")["parts"]
    assert "mean life of pump and valve" in bare["warnings"][0]
    assert "once in 21,915 hours" in bare["warnings"][0]
    assert life("part,mtbf,fit\nrelay,1e9,1\n")["mean_life_hours"] == pytest.approx(1e9)
    assert life("part,life,mtbf\nfan,50000,900000\n")["parts"][0]["mean_life_hours"] == pytest.approx(50_000)


@pytest.mark.parametrize("row", ["a,1,1,0.001", "a,10000000,1,10", "a,1,8000000,10"])
def test_extreme_parts_give_finite_answers(row):
    result = life(f"part,count,life,variation\n{row}\nb,1,1000,0.5\n")
    assert 0 < result["life_days"]["p05"] < result["life_days"]["p50"] < result["life_days"]["p95"]
    assert sum(part["first_to_fail"] for part in result["parts"]) == pytest.approx(1)


def test_opens_with_the_answer_and_says_what_it_assumed(tmp_path):
    page = tmp_path / "page.html"
    done = invoke("part,rate\nic,1e-7\n", "--rate-age", "30000h", "--report", str(page))
    assert done.stdout.startswith("The asset's mean life is 49 years (431,319 hours)")
    assert "Failure rates are per hour" in done.stdout
    assert "Which part fails first" in page.read_text()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("part,count\nic,2\n", "row 2, expected_life: is missing"),
        ("part,count,life\nic,-1,100\n", 'row 2, column "count"'),
        ("part,count,life\nic,0,100\n", "every count is 0"),
        ("part,life\nic,-5\n", 'row 2, column "life"'),
        ("part,rate\nic,1e-7\n", "--rate-age"),
        ("part,mtbf\nic,0\n", 'column "mtbf": must be above 0'),
        ("maker,life\nx,100\n", "has no column part"),
        ("part,rate,age\nic,100,30000\n", "check the units"),
        ("part,rate (%/kh),age\nic,1,30000\n", "no known unit of rate"),
        ("part,life,kind\nic,100,optical\n", '"electronic" or "mechanical"'),
    ],
)
def test_bad_input_names_its_cell(content, message):
    done = invoke(content)
    assert done.exit_code == 2
    assert message in done.stderr
