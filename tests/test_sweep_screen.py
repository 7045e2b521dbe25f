import pytest
from support import line

import jaxcert


def test_the_screen_bounds_each_volume_and_spares_hopeless_settings():
    """x⁺ = 0.9 x + d keeps |x| <= 1 exactly when |d| <= 0.1, so only the narrow box allows anything."""
    found = jaxcert.sweep(line("0.9*x + d", 0.15), over={"epsilon": [0.01, 0.6]}, draw=5000, degree=2).to_frame()
    assert list(found["status"]) == ["not_found", "certified"]
    assert list(found["ceiling"]) == [0, 1]
    assert "simulation" in found["reason"][0]
    assert found["volume"][1] == pytest.approx(1, abs=0.01)
