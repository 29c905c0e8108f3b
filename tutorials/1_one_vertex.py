"""One vertex from objects: three measured tracks of a mu -> eee decay in Mu3e."""

import matplotlib.pyplot as plt

import hepvertex as hv

# A track is its first hit in mm, its direction there in rad, and k = q / p in 1/MeV.
tracks = [
    hv.HelixTrack(x=-18.16, y=16.49, z=6.0, phi=2.354, lam=0.753, k=1 / 46.11),
    hv.HelixTrack(x=4.26, y=-23.23, z=-17.45, phi=-0.909, lam=-0.423, k=1 / 38.18),
    hv.HelixTrack(x=10.84, y=20.5, z=-29.14, phi=0.047, lam=-0.805, k=-1 / 21.37),
]

# The detector gives the field, and from each hit's ladder, that track's errors.
detector = hv.Detector.mu3e()
vertex = hv.BilloirFitter(detector).fit(tracks)
print(vertex)

# Positions and momenta are `vector` objects.
print(f"r = {vertex.position.rho:.2f} mm, total momentum = {vertex.p4.p:.2f} MeV")
print("pT:", ", ".join(f"{momentum.pt:.1f} MeV" for momentum in vertex.momenta))

figure, (whole, close) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
hv.plot.event(tracks, vertex, detector=detector, ax=whole)
hv.plot.event(tracks, vertex, detector=detector, zoom=True, ax=close)
figure.savefig("one_vertex.png")
