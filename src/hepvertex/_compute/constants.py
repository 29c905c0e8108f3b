"""Physical constants in mm, MeV, ns and tesla."""

SPEED_OF_LIGHT = 299.792458

# Along the 3D path, dphi/ds = -BENDING * bz * k.
BENDING = 0.299792458

# The default mass, kept here because loading the PDG table takes most of a second.
ELECTRON_MASS = 0.51099895069
