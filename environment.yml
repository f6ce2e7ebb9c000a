# conda env create -f environment.yml, from the top of a clone.
# The dependencies are those of pyproject.toml, at the versions of constraints.txt.
name: ivlab
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .
