from xml.etree import ElementTree

import numpy as np

import inlapy


def test_labels_and_warnings_appear_as_text_and_never_as_markup():
    label = "<script>a & b</script>"
    fit = inlapy.fit("y ~ g", {"y": np.random.default_rng(0).normal(size=20), "g": ["0", label] * 10})
    fit.warnings = ("<img> did not converge",)
    page = ElementTree.fromstring(fit._repr_html_())
    assert {element.tag for element in page.iter()} == {"div", "table", "tr", "th", "td", "p"}
    assert {f"g[T.{label}]", "Warning: <img> did not converge", "gaussian.sd"} <= set(page.itertext())
