# The dependencies, at the versions of constraints.txt. Install mrbcdi itself on top: pip install --no-deps .
name: mrbcdi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - fabio==2026.6.0
      - h5py==3.16.0
      - hdf5plugin==7.1.0
      - imagecodecs==2026.3.6
      - jinja2==3.1.6
      - markupsafe==3.0.4
      - matplotlib==3.11.2
      - numpy==2.4.6
      - pillow==13.0.0
      - plotly==7.2.0
      - psutil==7.2.2
      - pydantic==2.14.4
      - pyyaml==6.0.5
      - scikit-image==0.26.0
      - scipy==1.17.1
      - snakemake[reports]==9.27.2
      - threadpoolctl==3.8.0
      - tifffile==2026.3.3
      - torch==2.13.0
      - xrayutilities==1.8.0
      - zarr==3.1.6
