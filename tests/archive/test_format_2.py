"""format_2.zip is an archive of the first release that wrote format 2. Never make it again."""

import hashlib
import re
from pathlib import Path

import numpy as np

import shrinkcube

FIXTURE = Path(__file__).with_name("format_2.zip")


def test_the_fixture_is_the_one_that_was_released():
    released = "5785506d9a230b3708d27f53397685208cec4c84c9708ae6243057d673f6090f"
    assert hashlib.sha256(FIXTURE.read_bytes()).hexdigest() == released


def test_it_opens_with_the_values_of_the_theory_and_of_its_own_fits():
    # r/S with S ~ Gamma(r) has the mean squared error (r + 2)/((r - 1)(r - 2)).
    np.testing.assert_allclose(
        shrinkcube.open_cube(FIXTURE, "mle", study="bayes_rate").rel_mse, [np.inf, 1, 0.4]
    )
    errors = shrinkcube.open_fits(FIXTURE).middle.values / np.log(2) - 1
    stored = shrinkcube.open_cube(FIXTURE, "scaled", study="life")
    np.testing.assert_allclose(stored.rel_mse, np.mean(errors**2), rtol=1e-6)


def test_it_verifies_and_reproduces(command):
    said = command("verify", FIXTURE, "--recompute", 1000, "--allow-plugins", "--workers", 1).out
    assert re.search(r"Recomputed (\d+) of \1 chunks", said) and "reproduce on this machine" in said
