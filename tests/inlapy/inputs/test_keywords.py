import pytest

import inlapy


def test_a_misspelt_keyword_gets_the_nearest_name():
    with pytest.raises(ValueError, match=r"no keyword 'exposre'.*Did you mean 'exposure'"):
        inlapy.fit("y ~ 1", {"y": [1, 2]}, "poisson", exposre=2)
    with pytest.raises(ValueError, match=r"no keyword 'covariate'.*Did you mean 'covariates'"):
        inlapy.lgcp("~ 1", {"x": [0.2], "y": [0.2]}, window=[(0, 0), (1, 0), (0, 1)], covariate=None)
