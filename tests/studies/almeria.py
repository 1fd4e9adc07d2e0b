"""DHI on real pictures, beside models that have GHI alone."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.almeria import dhi_errors

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        for name, rmse in dhi_errors(Path(folder)).items():
            print(f"{name}: DHI RMSE {rmse:.1f} W/m² (real)")
