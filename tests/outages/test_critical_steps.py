import numpy as np
import pytest

from feederplan.outages.critical_steps import PICKS, StepSearch


@pytest.mark.parametrize("steps", [10, 700, 3000])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_peaks_are_those_of_every_form_at_every_step(steps, is_complex):
    random = np.random.default_rng(steps)
    shapes = random.random((steps, 1)) * random.uniform(0.6, 1, (steps, 5))
    forms, offset = random.normal(0.3, 1, (2, 20, 5)), random.normal(0, 0.1, (2, 20))
    forms, offset = (a[0] + 1j * a[1] if is_complex else a[0] for a in (forms, offset))
    values = forms @ shapes.T + offset[:, None]
    wanted = np.argsort(-(np.abs(values) if is_complex else values).max(axis=0))[:PICKS]
    assert StepSearch(shapes, forms + 0j)._peaks(forms, offset).tolist() == wanted.tolist()
