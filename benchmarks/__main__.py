"""Run benchmarks and write their sections into docs/performance.md and docs/benchmarks.md."""

import argparse
import importlib
import os
import platform
import re
import sys
import tempfile
import time
import traceback
from importlib import metadata
from pathlib import Path

from benchmarks import harness

PAGE, DETAILS_PAGE = harness.DOCS / "performance.md", harness.DOCS / "benchmarks.md"
MARKER = re.compile(r"^<!-- benchmark: (\w+) -->$", re.MULTILINE)
# The modules that define `run`, in the order of the page.
OVERVIEW = [
    *("applications", "repeated_solves", "large_nonsmooth", "boxqp", "dccp_peer", "cvxpy_door"),
    *("one_liners", "smooth_black_boxes", "minlplib", "libraries"),
    *("pipelines", "warm_starts", "first_call"),
]
# The evidence for what the manual promises, narrower kinds of problem, and single methods.
DETAILS = [
    *("units", "planted", "routes", "time_limits", "memory", "engines", "proofs"),
    *("sparse_regression", "bundle_academic", "dc_constraints", "large_black_boxes"),
    *("kinked_constraints", "macmpec", "scalable"),
    *("clustering", "networks", "pyomo_models", "scipy_suite", "processes", "graph_cost"),
    *("bssm_speed", "newton_speed", "bundle_scaling", "rcsn_paper", "bssm_paper"),
]
NAMES = OVERVIEW + DETAILS
PACKAGES = (
    "numpy",
    "scipy",
    "osqp",
    "unopy",
    "pounce-solver",
    "clarabel",
    "highspy",
    "numba",
    "pyomo",
)
PACKAGES += ("casadi", "cvxpy", "dccp", "skglm", "scikit-learn", "pyscipopt", "cyipopt")
DATA = """\
`DIR` holds public data that is not part of this repository:

| Folder or file | Content | Source |
| --- | --- | --- |
| `minlplib/` | continuous nonconvex models, one JSON file each (see \
`benchmarks/minlplib_models.py`) | MINLPLib, minlplib.org |
| `minlplib_large/` | the same with 100 to 12,000 variables, gzipped | MINLPLib |
| `cute/` | smooth models with 2 to 50,000 variables, in that format | CUTE (Bongartz, Conn, Gould \
and Toint), in H. Benson's versions; `Pyomo/pyomo-model-libraries` on GitHub |
| `macmpec/` | models with complementarity `pairs`, in that format | MacMPEC (S. Leyffer), \
from the same repository |
| `pipelines/` | single solves from larger pipelines, in that format | \
the examples of IDAES and of Pyomo |
| `boxqp/` | the "spar" instances and their optimal values | Vandenbussche, Nemhauser and Burer; \
`sburer/BoxQP_instances` on GitHub |
| `clustering/` | point sets, and best known values | TSPLIB (G. Reinelt); Bagirov's paper on \
modified global k-means |
| `networks/` | stoichiometric matrices, in Matrix Market format | BiGG Models and the openCOBRA \
project |
| `fortran_dbdc.csv` | values, evaluation counts and times | a run of the DBDC authors' Fortran \
code (gfortran -O2) |"""


def processor_name() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = cpuinfo.exists() and re.search(r"model name\s*: (.+)", cpuinfo.read_text())
    return found[1] if found else platform.processor() or platform.machine()


def header() -> str:
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"""# Performance

What `auto` and `dcbundle` do beside their peers. Times are those of a process that has compiled its
kernels, except under [The first call](#the-first-call). [Benchmarks](benchmarks.md) tells how to
repeat them, and has the tests of reliability, narrower kinds of problem, and single methods.

- Hardware: {processor_name()}, {cores} cores, {platform.system()}; one BLAS thread.
- Versions: Python {platform.python_version()}, {versions}."""


DETAILS_HEADER = f"""# Benchmarks

This page and [Performance](performance.md) are generated. Install the `benchmark` extra, then
rewrite both, or only the named sections, with

    python -m benchmarks --data DIR [name ...]

The command also prints the rows of single instances. `pipelines` needs the extra of that name. It
and `warm_starts` need the Ipopt executable, which conda-forge has.
`cvxpy_door` needs the extra `nlp`.

{DATA}"""


def write_section(name: str, text: str) -> None:
    """Replace one section of its page, and drop those whose benchmark no longer exists."""
    page, names, top = (
        (PAGE, OVERVIEW, header()) if name in OVERVIEW else (DETAILS_PAGE, DETAILS, DETAILS_HEADER)
    )
    parts = MARKER.split(page.read_text(encoding="utf-8")) if page.exists() else [""]
    sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: text}
    body = [
        f"<!-- benchmark: {known} -->\n{sections[known].strip()}"
        for known in names
        if known in sections
    ]
    page.write_text("\n\n".join([top, *body]) + "\n", encoding="utf-8")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(NAMES)}")
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--no-write", action="store_true", help="only print the sections")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(NAMES)):
        parser.error(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    if not arguments.data.is_dir():
        parser.error(f"--data: {arguments.data} is not a folder")
    arguments.names = arguments.names or NAMES
    return arguments


def main() -> int:
    arguments = parse_arguments()
    # BLAS reads these when it loads, so nothing above may import NumPy.
    os.environ.update(dict.fromkeys(harness.THREAD_VARIABLES, "1"))
    harness.compile_at_once()
    if arguments.no_write:
        harness.figure_directory = Path(tempfile.gettempdir()) / "scipy-dc-figures"
    failed = []
    for name in arguments.names:
        start = time.perf_counter()
        try:
            section = importlib.import_module(f"benchmarks.{name}").run(arguments.data)
        except Exception:  # One missing peer should not cost the other sections.
            traceback.print_exc()
            failed.append(name)
            continue
        print(section, end="\n\n", flush=True)
        print(f"[{name}: {time.perf_counter() - start:.0f} s]", file=sys.stderr)
        if not arguments.no_write:
            write_section(name, section)
    if failed:
        print(f"Failed, and not rewritten: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
