"""DHI on real pictures, beside models that have GHI alone."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.almeria import dhi_errors

if __name__ == "__main__":
    for fits_dhi in (True, False):
        with TemporaryDirectory() as folder:
            errors, inside, bound = dhi_errors(Path(folder), fits_dhi=fits_dhi)
        print("Real; fitted on", "measured DHI" if fits_dhi else "GHI alone")
        for name, rmse in errors.items():
            print(f"  {name}: DHI RMSE {rmse:.1f} W/m²")
        print(f"  ours: {inside:.0%} inside a mean bound of {bound:.1f} W/m²")
