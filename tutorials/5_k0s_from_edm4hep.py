"""K0S -> pi+ pi- in an EDM4hep file of yours: 5_k0s_from_edm4hep.py FILE --bz 2

A sample that works is tests/samples/test_FCC_Winter2023.root in scikit-hep/coffea.
"""

import argparse

import awkward as ak
import hist
import matplotlib.pyplot as plt

import hepvertex as hv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--bz", type=float, required=True, help="in tesla; FCC-ee has 2")
args = parser.parse_args()

# These tracks carry their covariance, so the fit needs the field and no detector.
tracks = hv.io.read_tracks(args.file, bz=args.bz, particle="pi+")
finder = hv.VertexFinder(hv.BilloirFitter(bz=args.bz), charges=(1, -1), max_chi2=10)
pairs = ak.flatten(finder.find(tracks))

# A K0S flies a long way from the collision, in the direction of its momentum.
collision = (0, 0, 0)
flown = pairs.decay_length(collision).value > 5
pointing = pairs.pointing_angle(collision).value < 0.03
candidates = pairs[flown & pointing]
print(f"{len(candidates)} of {len(pairs)} good pairs are displaced and point back")

masses = hist.Hist.new.Regular(60, 483, 513, label="mass of the pair [MeV]").Double()
masses.fill(candidates.mass[abs(candidates.mass - 498) < 15])
figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
hv.plot.mass(masses, ax=ax)
figure.savefig("k0s_from_edm4hep.png")
