"""Simulated accuracy of `disc`: fitted from GHI on two clear days, with no lens or dark level."""

import pandas as pd

from skyimagerd.calibration.fit import fit_calibration
from tests.campaign import CLEAR_DAYS, MIXED_DAYS, OVERCAST_DAYS, PAYERNE, Campaign
from tests.forecast.real import payerne
from tests.scoring import baseline_errors, coverage_percent, readings_beside_truth, rmse_percent

CAMERAS = ("cmos-filtered", "cmos-sharp")
FITTED_ON = ((23, 24), (27, 28))
COMPONENTS = ("ghi", "dni", "dhi")


def main():
    rows = {}
    for camera in CAMERAS:
        # Scored at other minutes than were fitted, so that the sun stands on other pixels.
        days = CLEAR_DAYS + OVERCAST_DAYS + MIXED_DAYS
        scored = Campaign(camera, days, 1740, hours=(0.05, 24)).scored(detail_every=99)
        for fitted_on in FITTED_ON:
            campaign = Campaign(camera, fitted_on)
            config = campaign.config(methods=["disc", "hybrid"])
            calibration = fit_calibration(campaign.samples(), config).calibration
            unseen = [each for each in scored if each.sample.observation.time.day not in fitted_on]
            table = readings_beside_truth(unseen, config, calibration)
            by_disc = table[table["method"] == "disc"]
            names = (*COMPONENTS, "gti_south30", "gti_west60")
            rows[camera, str(fitted_on)] = (
                {"by disc": 100 * len(by_disc) / len(table)}
                | {name: rmse_percent(by_disc, name, f"true_{name}") for name in names}
                | {f"{name} covered": coverage_percent(by_disc, name) for name in COMPONENTS}
                | {
                    f"hybrid {c}": rmse_percent(table, f"hybrid_{c}", f"true_{c}")
                    for c in ("dni", "dhi")
                }
            )
    print("RMSE in % of the mean, and % of errors within the uncertainty (simulated)")
    print(pd.DataFrame(rows).round(1).to_string())
    print(baseline_errors(PAYERNE, payerne()[payerne().index.day.isin(days)]))


if __name__ == "__main__":
    main()
