"""Scenarios A, B and C, and a term of your own."""

import matplotlib.pyplot as plt
import numpy as np

import hepvertex as hv

detector = hv.Detector.mu3e()
figure, (angles, pulls) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")

# A keeps the measured directions. B and C refit them, which sharpens them.
events = hv.simulate(detector, 50_000, rng=1)
for name, line in zip("ABC", ("-", "-", ":"), strict=True):
    model = hv.MeasurementModel.scenario(name)
    result = hv.BilloirFitter(detector, model=model).fit(events.tracks)
    if name == "A":
        binned = result.residual_histograms(events.truth)["phi"]
    residuals = np.ravel(result.residuals(events.truth).phi)
    histogram = binned.copy().reset().fill(residuals)
    hv.plot.residuals(histogram, label=name, linestyle=line, ax=angles)


# A term gives the variances of (u, z, phi, lam, k) for an array of tracks.
class Misalignment(hv.MeasurementTerm):
    def covariance(self, tracks):
        variances = np.zeros((len(tracks), 5))
        variances[:, :2] = 0.3**2
        return variances


# Smear with it. The pulls are too wide unless the fit knows of it too.
ideal = hv.MeasurementModel.scenario("C")
misaligned = ideal + Misalignment()
events = hv.simulate(detector, 50_000, model=misaligned, rng=1)
for label, model in {"C": ideal, "C + misalignment": misaligned}.items():
    result = hv.BilloirFitter(detector, model=model).fit(events.tracks)
    hv.plot.pulls(result.pull_histograms(events.truth)["z"], label=label, ax=pulls)

figure.savefig("measurement_models.png")
