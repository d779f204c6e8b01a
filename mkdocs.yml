# The manual as a site: `zensical serve` shows it, and `zensical build --strict` checks its links.
site_name: crfopt
site_dir: build/site
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
nav:
  - Contents: index.md
  - Begin:
      - guide/installing.md
      - guide/walk-through.md
      - guide/choosing.md
      - glossary.md
  - Bring your data:
      - guide/annotations.md
      - guide/data-files.md
      - guide/columns.md
      - guide/labels.md
  - Train:
      - guide/training.md
      - guide/python.md
      - guide/evaluating.md
      - guide/encoders.md
      - guide/vectors.md
      - guide/numbers.md
      - guide/templates.md
      - guide/updating.md
      - guide/scale.md
  - Tag and ship:
      - guide/raw-text.md
      - guide/decoding.md
      - guide/deploying.md
  - Work with other libraries:
      - integrating/python-crfsuite.md
      - integrating/sklearn-crfsuite.md
      - integrating/converting.md
      - integrating/pytorch.md
      - integrating/spacy.md
      - integrating/nltk.md
  - Study the optimizers:
      - optimizers/algorithms.md
      - optimizers/compare.md
      - optimizers/problems.md
      - optimizers/adding.md
      - optimizers/papers.md
  - Reference:
      - reference/commands.md
      - reference/formats.md
      - reference/annotations.md
      - reference/columns.md
      - reference/labels.md
      - reference/raw-text.md
      - reference/templates.md
      - reference/encoders.md
      - reference/vectors.md
      - reference/training.md
      - reference/default-optimizer.md
      - reference/optimizers.md
      - reference/departures.md
      - reference/evaluation.md
      - reference/decoding.md
      - reference/exports.md
      - reference/model-files.md
      - reference/scale.md
      - reference/environment.md
  - Python reference:
      - reference/api/crfopt.md
      - reference/api/optimize.md
      - reference/api/classifiers.md
      - reference/api/dask.md
      - reference/api/nltk.md
      - reference/api/pycrfsuite.md
      - reference/api/sklearn_crfsuite.md
      - reference/api/spacy.md
      - reference/api/torchcrf.md
  - The project:
      - benchmarks.md
      - internals.md
