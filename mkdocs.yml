site_name: scipy-dc
site_description: Solvers for nonsmooth difference-of-convex problems, for SciPy, Pyomo and CVXPY
site_dir: build/site
use_directory_urls: false # so that the pages also open from a folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]

extra_css: [site.css]

hooks: [.ci/site_pages.py]
not_in_nav: examples/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The methods and their docstrings are made at import.
            force_inspection: true
            # Their options arrive as **options, and the text gives the types.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [.ci/site_docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            members_order: __all__
            merge_init_into_class: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Home: index.md
  - State a problem:
      - SciPy: scipy.md
      - Pyomo: pyomo.md
      - CVXPY: cvxpy.md
      - Coming from Ipopt: ipopt.md
      - Callables and black boxes: callables.md
      - With other libraries: other-libraries.md
      - Sets and penalties: sets-and-penalties.md
  - Steer the solve:
      - Options and statuses: options.md
      - Choosing a method: methods.md
      - Several starts: multistart.md
      - Global proofs: certify.md
      - Diagnostics: diagnostics.md
      - Test problems: problems.md
  - Understand the result:
      - Terms: terms.md
      - Units and the verdict: verdict.md
      - Detection: detection.md
      - Large problems: engines.md
      - The papers: papers.md
      - Limits: limits.md
      - Performance: performance.md
      - Benchmarks: benchmarks.md
  - Reference:
      - scipy_dc: reference/scipy_dc.md
      - scipy_dc.sets: reference/sets.md
      - scipy_dc.prox: reference/prox.md
      - scipy_dc.expressions: reference/expressions.md
      - scipy_dc.problems: reference/problems.md
      - scipy_dc.plot: reference/plot.md
      - pyomo_dc: reference/pyomo_dc.md
      - cvxpy_dc: reference/cvxpy_dc.md
  - Contribute:
      - Architecture: architecture.md
