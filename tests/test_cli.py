import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from zoo import formula

import derive

IMPORTED = 'infected = ["I"]\nequations = """\ndS/dt = 1 - S*I - S\ndI/dt = 0.1 + S*I - I\n"""\n'


def test_help_imports_nothing_heavy():
    script = "import sys, derive.cli; print({'sympy', 'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
def test_run_leaves_a_kernel_a_table_and_a_report(cli):
    result = cli("run", "kenya", "--out", "here")
    assert result.status == 0 and "18.21841" in result.out and "Dormand-Prince" in result.out
    page = Path("here/report.html").read_text(encoding="utf-8")
    assert "<svg" in page and "<math" in page and "18.21841" in page
    assert Path("here/generated/kenya.py").is_file() and Path("here/simulation.csv").is_file()


def test_show_json(cli):
    result = cli("show", "seir", "--json", "--set", "beta=0.8", "--set", "Lambda=20", "--infected", "I,E")
    data = json.loads(result.out)
    assert data["r0"]["value"] == pytest.approx(0.8 * 0.2 / (0.21 * 0.11))
    assert formula(data["r0"]["expr"]) == formula("beta*sigma/((gamma+mu)*(mu+sigma))")
    assert data["dfe"]["S"] == {"expr": "Lambda/mu", "latex": r"\frac{\Lambda}{\mu}", "value": 2000}
    assert data["sensitivity"]["beta"]["value"] == 1
    assert data["V"][0][0]["value"] == pytest.approx(0.11)
    critical = json.loads(cli("show", "sir", "--critical", "beta", "--json").out)["critical"]
    assert critical["beta"]["expr"] == "gamma"


def test_simulate_writes_states_and_definitions(cli):
    assert cli("simulate", "sir", "--until", 10, "--points", 6, "--out", "a.csv", "--set", "I=20").status == 0
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t", "S", "I", "R", "N"]
    assert [float(row["t"]) for row in rows] == [0, 2, 4, 6, 8, 10]
    assert float(rows[-1]["N"]) == pytest.approx(1010)


@pytest.mark.parametrize("name", ["measles.toml", "measles.py"])
def test_new_generate_and_check(cli, name):
    assert cli("new", name.removesuffix(".toml")).status == 0
    assert cli("new", name).status == 2
    assert cli("generate", name, "--check").status == 1
    assert cli("generate", name).status == 0
    assert cli("generate", name, "--check").status == 0
    before = Path("generated/measles.md").read_text()
    Path(name).write_text(Path(name).read_text().replace("gamma + mu", "gamma + 2*mu"))
    assert cli("generate", name, "--check").status == 1
    assert Path("generated/measles.md").read_text() == before
    cli("generate", name)
    assert "R_0 = beta*sigma/((2*mu + gamma)*(mu + sigma))" in Path("generated/measles.md").read_text()


def test_generate_never_replaces_a_file_that_it_did_not_write(cli):
    cli("new", "m.py")
    before = Path("m.py").read_text()
    assert cli("generate", "m.py", "--out", ".").status == 2
    assert Path("m.py").read_text() == before


def test_watch_survives_a_bad_save(cli):
    def save_and_wait_for(equation, words):
        Path("m.toml").write_text(f'equations = "dx/dt = {equation}"')
        deadline = time.monotonic() + 60
        while words not in Path("log").read_text() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert words in Path("log").read_text()
        Path("log").write_text("")

    Path("m.toml").write_text('equations = "dx/dt = 1"')
    with Path("log").open("a") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "derive", "generate", "m.toml", "--watch"], stderr=log
        )
        try:
            save_and_wait_for("1", "wrote")
            save_and_wait_for("1 +", "E110")
            save_and_wait_for("12345", "wrote")
        finally:
            process.kill()
            process.wait()
    assert "12345" in Path("generated/m.py").read_text()


def test_a_model_with_no_dfe_is_refused_but_still_generates_and_simulates(cli):
    Path("m.toml").write_text(IMPORTED)
    result = cli("show", "m.toml", "r0")
    assert result.status == 2 and "m.toml:4: [E202]" in result.err and result.out == ""
    assert cli("generate", "m.toml").status == cli("simulate", "m.toml").status == 0
    assert cli("run", "m.toml").status == cli("show", "m.toml", "all").status == 0
    assert "<svg" in Path("out/m/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["show", "kenia"], "Did you mean kenya?"),
        (["show", "kenya", "sensitivty"], "Did you mean sensitivity?"),
        (["show", "kenya", "--set", "betta_v=1"], "Did you mean beta_v?"),
        (["show", "kenya", "--set", "beta_v"], "NAME=VALUE"),
        (["show", "kenya", "--set", "beta_v=high"], "high is not declared"),
        (["show", "kenya", "--set", "beta_v=-1"], "--set: [E125]"),
        (["show", "kenya", "--set", "beta=1"], "is a definition"),
        (["show", "kenya", "--infected", "E_h,i_h"], "Did you mean I_h?"),
        (["show", "ghana", "--parameter-set", "table_3"], "table_iii"),
        (["show", "."], "not a model file"),
        (["simulate", "sir", "--until", "-3"], "positive"),
        (["simulate", "sir", "--points", "10000000000"], "E104"),
        (["simulate", "sir", "--out", "."], "E102"),
    ],
)
def test_bad_input(cli, arguments, words):
    result = cli(*arguments)
    assert result.status == 2 and words in result.err


def test_users_text_stays_text(cli):
    Path("m.py").write_text(
        "import sympy as sp, derive\n"
        "S, I, b = map(sp.Symbol, ['=1+1', '<script>$x^{$', '\\\\input{x}|`'])\n"
        "model = derive.Model('../<img src=x>', {S: 1 - S - b*S*I, I: b*S*I - I}, parameters={b: 2},\n"
        "    initial={I: 1}, description='<script>alert(1)</script> [link](x) \\x1b[2J')\n"
    )
    result = cli("run", "m.py", "--out", "here")
    assert result.status == 0 and "\x1b" not in result.out
    page = Path("here/report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<img" not in page and "&lt;script&gt;alert" in page
    assert Path("here/simulation.csv").read_text().startswith("t,'=1+1,")
    assert "\\<script\\>alert" in next(Path("here/generated").glob("*.md")).read_text()
    assert "\\input" not in json.loads(cli("show", "m.py", "r0", "--json").out)["r0"]["latex"]


def test_list(cli):
    assert "bogor_intrinsic " in cli("list").out


def test_python_and_both_commands_generate_the_same_files(cli):
    derive.generate(derive.load("kenya"), "python")  # it has a note, which belongs to one section
    assert cli("generate", "kenya", "--out", "python", "--check").status == 0
    assert cli("run", "sir", "--out", "run").status == 0
    assert cli("generate", "sir", "--out", "run/generated", "--check").status == 0
