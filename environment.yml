# For macOS, ARM and other users of conda-forge. From the checkout:
#   conda env create -f environment.yml && conda activate lagmix-fenicsx
#   pip install --no-deps --no-build-isolation -e .
# Any MPI will do. docs/install.md says how to use that of a cluster.
name: lagmix-fenicsx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpi
  - c-compiler
  - pip
  - cffi>=1.17
  - python-gmsh>=4.13
  - h5py>=3.11
  - imagecodecs>=2024.6
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - mpi4py>=4
  - netcdf4>=1.7
  - numpy>=2.2
  - pandas>=2.2
  - pillow>=10
  - pyvista>=0.47
  - rich>=13.8
  - scipy>=1.13
  - setuptools>=70
  - threadpoolctl>=3.5
  - tifffile>=2024.8
  - jupyterlab>=4.2
  - jupytext>=1.16
  - editables>=0.5
  - hatchling>=1.27
  - hypothesis>=6.100
  - mypy>=1.13
  - psutil>=6
  - pytest>=8
  - pytest-xdist>=3.6
  - pyyaml>=6
  - ruff>=0.8
