"""`kernel="laplace"`: the kernel and scaling of the paper's text."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab.cli.main import main
from ivlab.methods.spline.core.system import SplineSystem, laplace_kernel
from ivlab.methods.spline.core.validation import Split
from tests.literal import beyhum as literal
from tests.methods.spline.test_spline import AT, MODEL, sample

pytestmark = pytest.mark.filterwarnings("ignore:Cross-validation chose")
TEXT = {"kernel": "laplace", "standardize": False}


@pytest.mark.parametrize("penalty", [1e-6, 0.01])
@pytest.mark.parametrize("decimals", [10, 1])
@pytest.mark.parametrize(("z", "controls"), [(["z"], []), (["z", "group"], []), (["z"], ["age"])])
def test_a_fit_equals_the_texts_formula(z, controls, decimals, penalty):
    data = sample(decimals=decimals)
    x = data.x.to_numpy()
    instruments = data[z + controls].to_numpy()
    solve = literal.system(x, instruments, data[controls].to_numpy(), literal.text_omega)
    spline, control_coef = np.split(solve(penalty, data.y.to_numpy()), [len(x) + 2])

    fit = ivlab.spline_iv(data, y="y", x="x", z=z, controls=controls, penalty=penalty, **TEXT)
    assert_allclose(fit.predict(AT), literal.terms(x, AT) @ spline, atol=1e-7)
    assert_allclose(fit.params, control_coef, atol=1e-7)


def test_cross_validation_equals_the_texts_on_its_grid():
    data = sample(60)
    folds = np.arange(60) % 2
    fit = ivlab.spline_iv(data, **MODEL, folds=folds, **TEXT)
    expected = literal.criterion(*data[list("yxz")].to_numpy().T, folds, omega=literal.text_omega)
    assert_allclose(fit.criterion, expected, rtol=1e-7)


def test_a_fold_of_given_features_is_divided_by_its_own_n_squared():
    # With controls the kernel's factor is given as features, scaled for the whole sample.
    y, x, z = sample(60)[list("yxz")].to_numpy().T
    folds = np.arange(60) % 3
    penalties = np.array([1e-4, 1e-3, 1e-2])
    features = np.linalg.cholesky(literal.text_omega(z)).T.copy()
    system = SplineSystem(x, z[:, None], np.empty((60, 0)), laplace_kernel(), features=features)

    expected = literal.criterion(y, x, z, folds, penalties, omega=literal.text_omega)
    assert_allclose(Split(system, folds).criterion(y, penalties), expected, rtol=1e-7)


@pytest.mark.parametrize("penalty", ["cv", "likelihood"])
def test_automatic_penalties_follow_the_scaling(penalty):
    fit = ivlab.spline_iv(sample(3000), **MODEL, kernel="laplace", penalty=penalty, repeats=3)
    assert_allclose(fit.predict(AT), np.sin(1.5 * AT), atol=0.1)


@pytest.mark.parametrize("standardize", [True, False])
def test_frequency_weights_equal_repeated_rows(standardize):
    data = sample().assign(count=np.arange(150) % 3 + 1)
    options = {"kernel": "laplace", "penalty": 1e-4, "standardize": standardize}
    weighted = ivlab.spline_iv(data, **MODEL, weights="count", weights_type="frequency", **options)
    repeated = ivlab.spline_iv(data.loc[data.index.repeat(data["count"])], **MODEL, **options)
    assert_allclose(weighted.predict(AT), repeated.predict(AT), atol=1e-8)


def test_an_unknown_kernel_is_refused():
    with pytest.raises(ValueError, match=r"kernel must be one of .*'laplace'"):
        ivlab.spline_iv(sample(), **MODEL, kernel="gaussian")


def test_the_command_takes_the_kernel(tmp_path, capsys):
    sample().to_csv(tmp_path / "data.csv", index=False)
    flags = (
        "--y y --x x --z z --penalty 0.001 --kernel laplace --no-standardize --at 1 --format csv"
    )
    main(["spline", str(tmp_path / "data.csv"), *flags.split()])

    printed = float(capsys.readouterr().out.splitlines()[1].split(",")[1])
    fit = ivlab.spline_iv(sample(), **MODEL, penalty=0.001, **TEXT)
    assert printed == pytest.approx(fit.predict([1])[0])
