import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.interpolate import CubicSpline, make_smoothing_spline

from inlapy.functional.bases import Fourier, Matrix, PrincipalComponents, Spline, Tensor, Wavelet, wavelet
from inlapy.functional.bases.base import build_transform
from inlapy.functional.bases.fourier import FourierTransform
from inlapy.storage.bases import describe_transform, rebuild_transform
from inlapy.storage.encoding import decode, encode


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def walks(*shape):
    return normal(*shape).cumsum(axis=-1)


def build(basis, curves):
    return build_transform(basis, curves, [np.arange(n, dtype=float) for n in curves.shape[1:]])


def functions(transform):
    return transform.synthesize(np.eye(transform.size))


def projected(transform, curves):
    return transform.synthesize(transform.analyze(curves))


def shares(transform, curves):
    return np.sum(projected(transform, curves) ** 2, axis=1) / np.sum(curves**2, axis=1)


def assert_matches_dense(transform):
    phi = functions(transform)
    inverse = np.linalg.pinv(phi)
    curves, values = normal(3, transform.length), np.exp(2 * normal(3, transform.size))
    curves.flags.writeable = values.flags.writeable = False
    assert np.linalg.matrix_rank(phi) == transform.size == len(transform.levels)
    assert set(transform.levels) == set(range(transform.levels.max() + 1))
    assert transform.orthonormal == np.allclose(phi.T, inverse, atol=1e-9)
    assert_allclose(transform.analyze(curves), curves @ inverse, atol=1e-9)
    assert_allclose(transform.synthesize(values), values @ phi, atol=1e-9)
    assert_allclose(transform.loadings(curves), curves @ phi.T, atol=1e-9)
    assert transform.inflation == pytest.approx((np.sum(phi**2, axis=1) * np.sum(inverse**2, axis=0)).max())
    assert_allclose(transform.variances(values), values @ phi**2, atol=1e-9)
    assert_allclose(transform.precisions(values), values @ inverse.T**2, atol=1e-9)
    assert not np.shares_memory(transform.synthesize(values), values)


CASES = [
    (Wavelet(), (81,)),
    (Wavelet("haar", levels=4, energy=0.9), (81,)),
    (Wavelet("haar", levels=0), (5,)),
    (Wavelet(), (15, 6)),
    (Wavelet("db2", energy=0.8), (7, 1, 9)),
    (Fourier(), (4, 5)),
    (Fourier(energy=0.9), (50,)),
    (PrincipalComponents(), (30,)),
    (PrincipalComponents(3), (4, 5)),
    (PrincipalComponents(energy=0.7), (30,)),
    (Spline(), (25,)),
    (Spline(4), (9, 3)),
    (Spline(energy=0.9), (40,)),
    (Matrix(normal(4, 9), levels=[7, 2, 2, 9]), (9,)),
    (Matrix(normal(5, 3, 4)), (3, 4)),
    (Matrix(np.eye(30) + 0.3 * np.eye(30, k=1), energy=0.5), (30,)),
    (Tensor(Matrix(normal(3, 6)), Fourier(energy=0.7), Wavelet("haar")), (6, 8, 3)),
    (Tensor(PrincipalComponents(2), Spline(), energy=0.3), (5, 12)),
]
each_case = pytest.mark.parametrize(("basis", "shape"), CASES, ids=repr)


@each_case
def test_maps_match_dense_algebra(basis, shape):
    curves = walks(6, *shape)
    transform, flat = build(basis, curves), curves.reshape(6, -1)
    assert_matches_dense(transform)
    assert transform.energy == pytest.approx(np.sum(projected(transform, flat) ** 2) / np.sum(flat**2))


@pytest.mark.parametrize("basis", [Wavelet(), Wavelet("haar"), Fourier(), Spline()], ids=repr)
def test_any_length_is_lossless_and_keeps_constants_in_level_zero(basis):
    for length in [*range(1, 20), 63, 64, 81]:
        transform = build(basis, normal(2, length))
        assert (transform.size, transform.energy, transform.orthonormal) == (length, 1.0, True)
        assert_matches_dense(transform)
        assert_allclose(transform.analyze(np.ones((1, length)))[0, transform.levels > 0], 0, atol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_wavelets_of_random_length_filter_and_depth(seed):
    rng = np.random.default_rng(seed)
    length, name = int(rng.integers(2, 260)), rng.choice(["haar", "db2", "db3", "sym4", "sym8", "coif2", "db20"])
    depth = int(rng.integers(1, length.bit_length()))
    transform = build(Wavelet(str(name), depth), normal(1, length))
    assert (transform.size, transform.levels.max()) == (length, depth)
    assert_matches_dense(transform)


@pytest.mark.parametrize("name", ["haar", "db4", "sym8", "coif1"])
def test_wavelets_are_those_of_pywavelets_at_even_lengths(name):
    curves = normal(2, 160)
    expected = pywt.wavedec(curves, name, "periodization", level=3)
    transform = build(Wavelet(name, 3), curves)
    for level, part in enumerate(expected):
        assert_allclose(transform.analyze(curves)[:, transform.levels == level], part, atol=1e-12)


def test_every_orthogonal_wavelet_is_taken_and_goes_as_deep_as_its_filter_fits():
    curves = normal(1, 421).astype(np.float32)
    for name in [name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)]:
        transform = build(Wavelet(name), curves)
        assert transform.levels.max() == pywt.dwt_max_level(421, name)
        assert_allclose(projected(transform, curves), curves, atol=1e-9)


@pytest.mark.parametrize("shape", [(12,), (4, 6)])
def test_compression_takes_curves_that_are_all_the_same_constant(shape):
    """No target but the curves themselves is left, so PyWavelets meets arrays without rows."""
    assert build(Wavelet("haar", energy=0.9), np.ones((3, *shape))).energy == pytest.approx(1)


@pytest.mark.parametrize("basis", [Wavelet("haar", 10), Wavelet("db4", 10), Fourier()], ids=repr)
def test_long_curves(basis):
    curves = normal(3, 33906)
    transform = build(basis, curves)
    coefficients, values = transform.analyze(curves), normal(1, 33906) ** 2
    assert_allclose(np.sum(coefficients**2), np.sum(curves**2))
    assert_allclose(transform.synthesize(coefficients), curves, atol=1e-10)
    for position in [0, 12345, 33904, 33905]:
        column = transform.analyze(np.eye(1, 33906, position))
        assert transform.variances(values)[0, position] == pytest.approx(np.sum(values * column**2))


def test_wavelet_variances_without_keeping_the_squares(monkeypatch):
    monkeypatch.setattr(wavelet, "_KEPT_SQUARES", 0)
    monkeypatch.setattr(wavelet, "_PROBED", 500)
    assert_matches_dense(build(Wavelet("db3"), normal(1, 101)))


def test_threads_share_a_transform():
    transform, batches = build(Wavelet(), normal(1, 999)), normal(8, 4, 999) ** 2
    for method in (transform.synthesize, transform.variances):
        with ThreadPoolExecutor(4) as pool:
            assert_array_equal(list(pool.map(method, batches)), [method(batch) for batch in batches])


def test_fourier_functions_and_octaves():
    transform, angle = build(Fourier(), normal(1, 8)), 2 * np.pi * np.arange(8) / 8
    waves = [wave(k * angle) / 2 for k in (1, 2, 3) for wave in (np.cos, np.sin)]
    assert_allclose(functions(transform), [np.full(8, 8**-0.5), *waves, np.cos(4 * angle) / 8**0.5], atol=1e-12)
    assert transform.levels.tolist() == [0, 1, 1, 2, 2, 2, 2, 3]


def test_principal_components_span_the_curves_and_start_with_the_mean():
    curves = walks(9, 40) + 3
    transform, mean = build(PrincipalComponents(), curves), curves.mean(axis=0)
    assert transform.levels.tolist() == [0, 1, 2, 2, 3, 3, 3, 3, 4]
    assert transform.energy == 1.0
    assert_allclose(projected(transform, curves), curves)
    assert_allclose(functions(transform)[0], mean / np.linalg.norm(mean))
    covariance = np.cov(transform.analyze(curves)[:, 1:].T)
    assert_allclose(covariance, np.diag(np.sort(np.diag(covariance))[::-1]), atol=1e-10)
    assert_allclose(functions(build(PrincipalComponents(3), curves)), functions(transform)[:3], atol=1e-12)


@pytest.mark.parametrize("factor", [-1, 1e-200, 1e200])
def test_principal_components_ignore_units_signs_and_the_order_of_rows(factor):
    curves = walks(6, 20)
    changed = build(PrincipalComponents(), factor * curves[::-1])
    assert_allclose(functions(changed), functions(build(PrincipalComponents(), curves)), atol=1e-10)


@pytest.mark.parametrize("energy", [None, 0.99])
@pytest.mark.parametrize(
    ("curves", "size"),
    [
        (np.zeros((4, 7)), 1),
        (np.full((3, 7), 0.1), 1),
        (normal(1, 7), 1),
        (normal(5, 1), 1),
        (normal(50, 3), 3),
        (normal(4, 7) - normal(4, 7).mean(axis=0), 3),
    ],
)
def test_principal_components_of_degenerate_curves(curves, size, energy):
    transform = build(PrincipalComponents(20, energy=energy), curves)
    assert (transform.size, transform.energy) == (size, 1.0)
    assert_allclose(projected(transform, curves), curves, atol=1e-12)


def roughness(knots, heights):
    """The integrals of products of second derivatives of natural interpolants, by Simpson's rule, which is exact."""
    spline, gaps = CubicSpline(knots, heights, axis=1, bc_type="natural"), np.diff(knots)
    bends = [(weight, spline(knots[:-1] + part * gaps, 2)) for weight, part in [(1, 0), (4, 0.5), (1, 1)]]
    return sum(weight * (bend * gaps / 6) @ bend.T for weight, bend in bends)


def test_shrinking_spline_coefficients_gives_the_smoothing_spline():
    x, y = np.cumsum(0.2 + normal(40) ** 2), walks(1, 40)
    transform = build_transform(Spline(), y, [x])
    penalties = np.diag(roughness(x, functions(transform)))
    smooth = transform.synthesize(transform.analyze(y) / (1 + 2.5 * penalties))
    assert_allclose(smooth[0], make_smoothing_spline(x, y[0], lam=2.5)(x), atol=1e-8)
    assert (np.diff(penalties[1:]) > 0).all()
    assert transform.levels[:9].tolist() == [0, 0, 1, 1, 2, 2, 2, 2, 3]


def test_few_knots_give_natural_splines_with_a_diagonal_penalty():
    x = np.cumsum(0.2 + normal(71) ** 2)
    phi = functions(build_transform(Spline(8), normal(1, 71), [x]))
    assert_allclose(CubicSpline(x[::10], phi[:, ::10], axis=1, bc_type="natural")(x), phi, atol=1e-10)
    penalty = roughness(x[::10], phi[:, ::10])
    assert_allclose(penalty, np.diag(np.sort(np.diag(penalty))), atol=1e-13)


def test_splines_ignore_units_and_survive_near_ties():
    x, y = np.cumsum(0.2 + normal(30) ** 2), normal(1, 30)
    assert_allclose(
        functions(build_transform(Spline(), y, [5e6 + 1e3 * x])),
        functions(build_transform(Spline(), y, [x])),
        atol=1e-8,
    )
    x[5:8] = x[4] + np.array([1e-12, 2e-12, 1e-9])
    assert_matches_dense(build_transform(Spline(), y, [x]))


def test_matrix_keeps_its_functions_whatever_their_scales():
    given = normal(3, 8) * [[1e-9], [1], [1e9]]
    basis, expected = Matrix(given, levels=[5, 1, 5]), given.copy()
    given[:] = 0
    transform = build(basis, normal(2, 8))
    assert_array_equal(functions(transform), expected)
    assert_allclose(np.diag(transform.analyze(expected)), 1)
    assert transform.levels.tolist() == [1, 0, 1]
    assert_array_equal(functions(build(Matrix(sparse.eye_array(4)), normal(2, 4))), np.eye(4))


def test_tensor_is_the_kronecker_product():
    first, second = build(Spline(3), normal(1, 5)), build(Wavelet("haar"), normal(1, 7))
    product = build(Tensor(Spline(3), Wavelet("haar")), normal(2, 5, 7))
    assert_allclose(functions(product), np.kron(functions(first), functions(second)), atol=1e-12)
    assert product.levels.tolist() == [max(a, b) for a in first.levels for b in second.levels]


@pytest.mark.parametrize("kind", [Wavelet, Fourier, Spline])
def test_a_bare_basis_on_images_is_its_own_product(kind):
    images = normal(2, 5, 4)
    assert_array_equal(functions(build(kind(), images)), functions(build(Tensor(kind(), kind()), images)))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_compression_finds_the_few_functions_in_use(scale):
    phi = functions(build(Fourier(), normal(1, 64)))[[3, 10, 40]]
    transform = build(Fourier(energy=0.99), scale * (normal(12, 3) @ phi + 1e-4 * normal(12, 64)))
    assert_allclose(functions(transform), phi, atol=1e-12)
    assert transform.levels.tolist() == [0, 1, 2]
    assert 0.9999 < transform.energy < 1


@pytest.mark.parametrize(
    "basis",
    [Wavelet(energy=0.9), Spline(energy=0.9), Matrix(np.tri(128).T, energy=0.9), PrincipalComponents(energy=0.9)],
    ids=repr,
)
@pytest.mark.parametrize(
    "change",
    [lambda y: y * np.array([1e6, *[1] * 19])[:, None], lambda y: y + 1e4 * np.hanning(128), lambda y: y + 1e4],
    ids=["huge curve", "large mean", "offset"],
)
def test_nothing_large_starves_the_rest(basis, change):
    curves = change(walks(20, 128))
    transform, mean = build(basis, curves), curves.mean(axis=0)
    assert transform.size < 128
    assert shares(transform, np.vstack([curves, curves - mean, mean - mean.mean()])).min() >= 0.9


def test_an_unreachable_share_keeps_every_function():
    transform = build(Spline(5, energy=0.99), normal(4, 60))
    assert transform.size == 5
    assert transform.energy < 0.5


@each_case
def test_saved_and_pickled_transforms_are_the_same(basis, shape):
    transform, arrays = build(basis, walks(6, *shape)), []
    text = json.dumps(encode(describe_transform(transform), arrays))
    curves = normal(2, transform.length)
    for copy in (
        rebuild_transform(decode(json.loads(text), arrays), transform.length),
        pickle.loads(pickle.dumps(transform)),
    ):
        assert_array_equal(functions(copy), functions(transform))
        assert_allclose(copy.analyze(curves), transform.analyze(curves), atol=1e-13)
        assert_array_equal(copy.levels, transform.levels)
        assert copy.energy == transform.energy
    assert repr(pickle.loads(pickle.dumps(basis))) == repr(basis)


HAAR = {"kind": "wavelet", "length": 5, "lowpass": np.full(2, 0.5**0.5), "depth": 2, "energy": 1.0}
SKEW = {"kind": "matrix", "functions": np.tri(2, 5), "levels": np.arange(2), "energy": 1.0}


def test_the_stored_order_and_signs_of_wavelets_are_fixed():
    r = 0.5**0.5
    expected = [[0.5, 0.5, 0.5, 0.5, 0], [0, 0, 0, 0, 1], [0.5, 0.5, -0.5, -0.5, 0], [r, -r, 0, 0, 0], [0, 0, r, -r, 0]]
    assert_allclose(functions(rebuild_transform(HAAR, 5)), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (None, "wrong type"),
        ({"kind": "fourier"}, "lacks a part"),
        (HAAR | {"kind": "curvelet"}, "unknown kind"),
        (HAAR | {"length": 0}, "invalid 'length'"),
        (HAAR | {"length": 10**12}, "another length"),
        ({"kind": "tensor", "factors": [HAAR] * 20}, "another length"),
        (HAAR | {"depth": 3}, "more levels"),
        (HAAR | {"lowpass": np.ones(2)}, "not orthonormal"),
        (HAAR | {"lowpass": "haar"}, "invalid 'lowpass'"),
        (HAAR | {"energy": float("nan")}, "share of the energy"),
        (SKEW | {"functions": np.ones((2, 5))}, "rank 1"),
        (SKEW | {"functions": np.full((2, 2), np.inf)}, "invalid 'functions'"),
        (SKEW | {"levels": np.arange(3)}, "differ in number"),
        ({"kind": "tensor", "factors": []}, "no factors"),
        ({"kind": "subset", "whole": HAAR, "kept": np.array([1, 5])}, "out of range"),
        ({"kind": "subset", "whole": HAAR, "kept": np.array([1, 1])}, "or order"),
        ({"kind": "subset", "whole": SKEW, "kept": np.array([1])}, "not orthonormal"),
    ],
)
def test_damaged_descriptions_are_refused(stored, message):
    with pytest.raises(ValueError, match=message):
        rebuild_transform(stored, 5)


def test_a_foreign_transform_is_not_saved_as_its_parent():
    with pytest.raises(ValueError, match="Mine cannot be saved"):
        describe_transform(type("Mine", (FourierTransform,), {})(4))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Wavelet("harr"), "Did you mean 'haar'"),
        (lambda: Wavelet(4), "no discrete wavelet 4"),
        (lambda: Wavelet("morl"), "no discrete wavelet"),
        (lambda: Wavelet("bior1.3"), "not exactly orthogonal"),
        (lambda: Wavelet("dmey"), "not exactly orthogonal"),
        (lambda: Wavelet(levels=-1), "levels= is a whole number"),
        (lambda: build(Wavelet("haar", 7), normal(1, 81)), "81 positions allow at most 6"),
        (lambda: Fourier(energy=99), "such as 0.99"),
        (lambda: Fourier(energy="0.9"), "such as 0.99"),
        (lambda: Tensor(Fourier(), energy=0), "such as 0.99"),
        (lambda: PrincipalComponents(0.95), "write energy=0.95"),
        (lambda: Spline(1), "at least 2"),
        (lambda: build(Spline(), np.zeros((1, 10**6))), "GB. Set knots="),
        (lambda: build_transform(Spline(), normal(1, 3), [[0, 1, 1]]), "increasing positions"),
        (lambda: Matrix([1, 2]), "a function a row"),
        (lambda: Matrix([[1, np.nan]]), "1 missing or infinite"),
        (lambda: Matrix([["a"]]), "real numbers"),
        (lambda: Matrix([[1j]]), "complex"),
        (lambda: Matrix(np.eye(3), levels=[0, 1]), "each of the 3 rows"),
        (lambda: build(Matrix(normal(9, 4)), normal(2, 9)), "Transpose it"),
        (lambda: build(Matrix(normal(4, 8)), normal(2, 9)), "each of the 9 positions"),
        (lambda: build(Matrix(normal(4, 3)), normal(2, 3)), "4 functions of the basis have rank 3"),
        (lambda: build(Matrix([[1, 2], [0, 0]]), normal(2, 2)), "rank 1"),
        (lambda: Tensor(Fourier, Fourier), "a basis for each axis"),
        (lambda: build(Tensor(Fourier(), Fourier()), normal(2, 9)), "one basis for each axis"),
        (lambda: build(Tensor(Matrix(np.tri(2)), Fourier(), energy=0.9), normal(2, 2, 3)), "needs orthonormal"),
    ],
)
def test_errors_name_the_cause(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("basis", "text"),
    [
        (Wavelet("haar", 10), "Wavelet('haar', levels=10)"),
        (Spline(20, energy=0.99), "Spline(knots=20, energy=0.99)"),
        (Tensor(Fourier(), Wavelet(), energy=0.9), "Tensor(Fourier(), Wavelet('db4'), energy=0.9)"),
        (Matrix(np.eye(3, 5), [0, 1, 1]), "Matrix(<3 x 5 in 2 levels>)"),
    ],
)
def test_bases_are_readable_and_immutable(basis, text):
    assert repr(basis) == text
    with pytest.raises(FrozenInstanceError):
        basis.energy = 0.5


def test_pywavelets_is_imported_on_use():
    code = "import sys, inlapy.functional.bases, inlapy.storage.bases; print('pywt' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "False"
