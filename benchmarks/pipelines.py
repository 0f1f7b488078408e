"""Installed pipelines, each of whose solves goes to both `dcbundle` and the Ipopt executable."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import markdown_table
from benchmarks.minlplib_models import FEASIBILITY_TOLERANCE, OPTIMALITY_TOLERANCE

_UNITS = ("flash", "heater", "cstr", "pfr", "equilibrium_reactor")
_NOTEBOOKS = "idaes_examples.notebooks.docs"
PIPELINES = {
    "parmest's tests": ["tests", "pyomo.contrib.parmest.tests.test_parmest"],
    "PyROS's tests": ["tests", "pyomo.contrib.pyros.tests.test_grcs"],
    "The reactor of `contrib.mpc`": ["script", "pyomo.contrib.mpc.examples.cstr.run_mpc"],
    "IDAES's tests of flash, heater, reactors and column": [
        "tests",
        *(f"idaes.models.unit_models.tests.test_{unit}" for unit in _UNITS),
        "idaes.models_extra.column_models.tests.test_tray_column",
    ],
    "Methanol flowsheet": ["script", f"{_NOTEBOOKS}.flowsheets.methanol_flowsheet_w_recycle"],
    "HDA flowsheet": ["script", f"{_NOTEBOOKS}.tut.core.hda_flowsheet"],
}
HEADER = ["Pipeline", "Solves", "Ipopt solves", "We solve", "Lost", "Wrong", "Our s", "Ipopt's s"]
_REPLACED = (
    "import pyomo_dc, runpy; pyomo_dc.replace_ipopt(); runpy.run_module({!r}, None, '__main__')"
)


def launch(*arguments: str, folder: str, **environment: str) -> bool:
    path = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "PYTHONPATH": path, "MPLBACKEND": "Agg", **environment}
    command = [sys.executable, *arguments]
    return not subprocess.run(command, cwd=folder, env=environment, stdout=sys.stderr).returncode


def counts(records: list[dict]) -> list[float]:
    pairs = [(record["ours"], record["ipopt"]) for record in records]
    known = [(ours, theirs) for ours, theirs in pairs if theirs["ending"] == "optimal"]
    both = [(ours, theirs) for ours, theirs in known if ours["ending"] == "optimal"]
    wrong = sum(
        ours["value"] > theirs["value"] + OPTIMALITY_TOLERANCE * max(1, abs(theirs["value"]))
        or ours["violation"] > max(FEASIBILITY_TOLERANCE, theirs["violation"])
        for ours, theirs in both
    )
    solved = sum(ours["ending"] == "optimal" for ours, _ in pairs)
    seconds = (sum(pair[side]["seconds"] for pair in pairs) for side in (0, 1))
    return [len(pairs), len(known), solved, len(known) - len(both), wrong, *seconds]


def run(data: Path) -> str:
    if shutil.which("ipopt") is None:
        raise RuntimeError("The Ipopt executable is not on the path. conda-forge has it.")
    records, scripts = {}, [module for kind, module, *_ in PIPELINES.values() if kind == "script"]
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, pipeline) in enumerate(PIPELINES.items()):
            path = Path(folder, f"{number}.jsonl")
            launch("-m", "benchmarks.shadowing", str(path), *pipeline, folder=folder)
            records[name] = list(map(json.loads, path.read_text().splitlines()))
        replaced = partial(launch, "-c", folder=folder, PATH="")
        ended = sum(replaced(_REPLACED.format(module)) for module in scripts)
    records["All"] = [record for own in records.values() for record in own]
    return f"""## Pipelines

Each solve that these pipelines make goes to the Ipopt executable (with MUMPS) and to its
[replacement](ipopt.md), from the same start and with the same options. Times are those of the whole
`solve` call. A solve is lost if only Ipopt succeeds. It is wrong if our value is higher by a
relative {OPTIMALITY_TOLERANCE:g}, or our violation above both Ipopt's and
{FEASIBILITY_TOLERANCE:g}. Tests that need a library or solver that is not installed do not run.

{markdown_table(HEADER, [[name, *counts(own)] for name, own in records.items()])}

With `replace_ipopt()` and no Ipopt on the path, {ended} of {len(scripts)} scripts run to the end.
"""
