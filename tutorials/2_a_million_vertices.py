"""A million vertices from awkward arrays, and whether their errors are right."""

import awkward as ak
import matplotlib.pyplot as plt

import hepvertex as hv

detector = hv.Detector.mu3e()
events = hv.simulate(detector, 1_000_000, momentum_resolution="long", rng=1)

# Your own columns go in like this. The innermost list holds the tracks of one vertex.
columns = events.tracks
tracks = hv.zip_tracks(
    x=columns.x,
    y=columns.y,
    z=columns.z,
    phi=columns.phi,
    lam=columns.lam,
    k=columns.k,
    covariance=columns.covariance,
)

result = hv.BilloirFitter(detector).fit(tracks)
print(result)

# The result is an awkward array like any other.
good = result[result.is_valid & (result.chi2 < 15) & (result.p4.p < 4)]
print(
    f"{len(good):,} pass; their tracks' mean pT is {ak.mean(good.momenta.pt):.1f} MeV"
)

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
hv.plot.mass(good, ax=axes[0])
hv.plot.residuals(result.residual_histograms(events.truth)["z"], ax=axes[1])
hv.plot.pulls(result.pull_histograms(events.truth)["z"], ax=axes[2])
figure.savefig("a_million_vertices.png")
