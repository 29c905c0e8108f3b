import awkward as ak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hepvertex as hv

GAMMA, THICKNESS, PITCH = 0.7, 0.002, (0.05, 0.12)
CENTER = (20.0, -10.0, 0.0)
# Silicon, as the PDG tabulates it: Z/A in mol/g and X0 in g/cm^2.
Z_OVER_A, RADIATION_LENGTH = 0.49848, 21.82


def detector(**options):
    ladder = hv.Ladder(
        center=CENTER,
        gamma=GAMMA,
        width=20,
        length=100,
        pitch=PITCH,
        thickness=THICKNESS,
        **options,
    )
    return hv.Detector([[ladder]], bz=1.0)


def track(p=30.0, *, tilt=0.0, lam=0.0, charge=1, mass=0.511, **options):
    """A track that meets the ladder ``tilt`` away from its normal in xy."""
    return hv.HelixTrack(
        **dict(zip("xyz", CENTER, strict=True)),
        phi=GAMMA - np.pi / 2 + tilt,
        lam=lam,
        k=(charge or 1) / p,
        charge=charge,
        mass=mass,
        **options,
    )


def errors(term, track, detector=None):
    covariance = hv.MeasurementModel(term).covariance(track, detector)
    np.testing.assert_array_equal(covariance, np.diag(np.diag(covariance)))
    return np.sqrt(np.diag(covariance))


def highland(p, mass, charge, path):
    beta = p / np.hypot(p, mass)
    return 13.6 * abs(charge) / (beta * p) * np.sqrt(path) * (1 + 0.038 * np.log(path))


particles = given(
    p=st.floats(5, 1e5),
    tilt=st.floats(-1.4, 1.4) | st.floats(1.8, 4.5),
    lam=st.floats(-1.4, 1.4),
    charge=st.sampled_from([-2, -1, 1, 2]),
    mass=st.floats(0, 4000),
)


@particles
def test_scattering_is_highlands_for_the_true_path(p, tilt, lam, charge, mass):
    given = track(p, tilt=tilt, lam=lam, charge=charge, mass=mass)
    angle = highland(p, mass, charge, THICKNESS / abs(np.cos(tilt) * np.cos(lam)))
    np.testing.assert_allclose(
        errors(hv.MultipleScattering(), given, detector()),
        [0, 0, angle / np.cos(lam), angle, 0],
        rtol=1e-10,
    )


@particles
def test_straggling_is_as_wide_as_the_landau_peak(p, tilt, lam, charge, mass):
    given = track(p, tilt=tilt, lam=lam, charge=charge, mass=mass)
    grams = THICKNESS * RADIATION_LENGTH / abs(np.cos(tilt) * np.cos(lam))
    energy = np.hypot(p, mass)
    xi = 0.307075 / 2 * Z_OVER_A * grams * (charge * energy / p) ** 2
    sigma_energy = 4.018 * xi / np.sqrt(8 * np.log(2))
    k_by_energy = abs(charge) * energy / p**3
    np.testing.assert_allclose(
        errors(hv.EnergyLoss(), given, detector()),
        [0, 0, 0, 0, sigma_energy * k_by_energy],
        rtol=1e-4,
    )


def test_straggling_follows_the_material():
    carbon = hv.Material("carbon", z_over_a=0.49955, radiation_length=42.70)
    ratio = (
        errors(hv.EnergyLoss(), track(), detector(material=carbon))[4]
        / errors(hv.EnergyLoss(), track(), detector())[4]
    )
    assert ratio == pytest.approx(0.49955 * 42.70 / (Z_OVER_A * RADIATION_LENGTH))


@pytest.mark.parametrize(
    ("pitch", "expected"), [(None, PITCH), (0.3, (0.3, 0.3)), ((0.1, 0), (0.1, 0))]
)
def test_pixels(pitch, expected):
    found = errors(hv.PixelResolution(pitch=pitch), track(tilt=0.5), detector())
    np.testing.assert_allclose(found, np.array([*expected, 0, 0, 0]) / np.sqrt(12))


def test_options_stand_in_for_a_detector():
    given = track(lam=0.5, tilt=0.3)
    fixed = errors(hv.MultipleScattering(angle=0.01), given)
    np.testing.assert_allclose(fixed, [0, 0, 0.01 / np.cos(0.5), 0.01, 0])
    # With no ladder and no gamma, the plane faces the track in xy.
    thick = errors(hv.MultipleScattering(thickness=0.01), given)
    assert thick[3] == pytest.approx(highland(30, 0.511, 1, 0.01 / np.cos(0.5)))
    assert not errors(hv.MultipleScattering(thickness=0), given).any()


def test_a_given_gamma_is_trusted():
    given = track(gamma=GAMMA + 1.0)
    found = errors(hv.MultipleScattering(), given, detector())
    assert found[3] == pytest.approx(highland(30, 0.511, 1, THICKNESS / np.cos(1.0)))


def test_a_grazing_track_has_a_finite_path():
    found = errors(hv.MultipleScattering(), track(tilt=np.pi / 2), detector())
    assert found[3] == pytest.approx(highland(30, 0.511, 1, 1000 * THICKNESS))


def test_each_track_reads_its_own_ladder():
    rings = [
        hv.Ladder.ring(
            4, radius=r, width=20, length=50, pitch=r / 500, thickness=r / 1e4
        )
        for r in (20, 50)
    ]
    x = np.array([20.0, 50.0] * 6)
    tracks = hv.zip_tracks(x=x, y=0, z=0, phi=0, lam=0, k=0.02, mass=0.0)
    model = hv.MeasurementModel.scenario("B")
    found = ak.to_numpy(model.covariance(tracks, hv.Detector(rings, bz=1)))
    np.testing.assert_allclose(found[:, 0, 0], (x / 500) ** 2 / 12)
    np.testing.assert_allclose(found[:, 3, 3], highland(50, 0, 1, x / 1e4) ** 2)


def test_a_neutral_track_neither_scatters_nor_ionises():
    found = hv.MeasurementModel.scenario("C").covariance(track(charge=0), detector())
    np.testing.assert_allclose(np.diag(found), np.array([*PITCH, 0, 0, 0]) ** 2 / 12)


@pytest.mark.parametrize("more", [(), (hv.TrackCovariance(),)], ids=str)
def test_a_composite_track_has_its_own_covariance_alone(more):
    own = np.eye(5) + 0.1
    model = hv.MeasurementModel(*hv.MeasurementModel.scenario("C").terms, *more)
    found = model.covariance(track(covariance=own, composite=True), detector())
    np.testing.assert_array_equal(found, own)


def test_terms_add_up():
    given = track(tilt=0.3, lam=0.4)
    own = 1e-4 * (np.eye(5) + 0.3)
    terms = hv.MultipleScattering(), hv.PixelResolution(), hv.EnergyLoss()
    parts = [np.diag(errors(term, given, detector()) ** 2) for term in terms]
    for count, name in enumerate("ABC", start=1):
        model = hv.MeasurementModel.scenario(name)
        np.testing.assert_allclose(
            model.covariance(given, detector()), sum(parts[:count])
        )
    carrying = track(tilt=0.3, lam=0.4, covariance=own)
    twice = model + hv.TrackCovariance() + hv.TrackCovariance()
    np.testing.assert_allclose(
        twice.covariance(carrying, detector()), sum(parts) + 2 * own
    )
