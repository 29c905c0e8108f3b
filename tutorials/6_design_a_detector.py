"""Designing a detector: what do a thinner sensor and a smaller radius buy?"""

import matplotlib.pyplot as plt
import numpy as np

import hepvertex as hv


def barrel(radius, thickness):
    """One layer of twelve ladders, just wide enough to close, around a small target."""
    layer = hv.Ladder.ring(
        12,
        radius=radius,
        width=0.54 * radius,
        length=200,
        pitch=0.05,
        thickness=thickness,
    )
    target = hv.DoubleCone(radius=8, half_length=20, wall_thickness=0.08)
    return hv.Detector([layer], bz=1.0, target=target)


def z_resolution(detector):
    """The 68% half-width, in micrometres."""
    events = hv.simulate(detector, 10_000, rng=1)
    result = hv.BilloirFitter(detector).fit(events.tracks)
    residuals = result.residuals(events.truth).z[result.is_valid]
    return 1000 * np.quantile(abs(residuals), 0.6827)


radii = [12, 16, 20, 25, 30]
figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
for thickness in (0.003, 0.001, 0.0005):
    resolutions = [z_resolution(barrel(radius, thickness)) for radius in radii]
    ax.plot(radii, resolutions, "o-", label=f"{thickness:.2%}")
ax.set(xlabel="radius of the layer [mm]", ylabel="vertex resolution in z [µm]", ylim=0)
ax.legend(title="thickness, of a radiation length")
figure.savefig("design_a_detector.png")

# For pulls, scans and the search in one report: hv.study.run(barrel(16, 0.0005)).
