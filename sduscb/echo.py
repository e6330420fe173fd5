"""What the server and a node agree on about an echo: where its beam must point, and how noisy it is."""

import numpy as np

from sduscb.geometry import Complexes, Floats, Site, element_gain
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio


def echo_model(site: Site, radio: Radio, sensing: Sensing, places: Floats) -> tuple[Complexes, Floats]:
    """The steering vectors towards `places`, `[n, antennas]`, and each echo's noise over its gain, `[n]`.

    That noise grows with the square of the range. The echo passes the element's pattern on its way out and back.
    """
    slant, towards = site.range_and_direction(places)
    gains = element_gain(radio.element, *towards.T)
    return radio.panel.steering(towards[:, 1:]), sensing.echo_noise_at_1m(radio) * (np.maximum(slant, 1) / gains) ** 2
