"""Acoustics of a lossy tube with a nasal branch, by chain matrices.

A section of area A, in which a wave changes by exp(-g), maps pressure and flow by
[[cosh g, sinh g / A], [A sinh g, cosh g]]. All sections share g, so a chain of them is a polynomial in
exp(-2g): it is multiplied out once a frame, then evaluated at every frequency by a matrix product.
Impedances are in units of the characteristic impedance of a section of 1 mm².
"""

import numpy as np

SOUND_SPEED = 350_000.0  # mm/s, in warm, moist air
WALL_HZ = 180.0  # yielding walls: the lowest resonance of a closed tract

_NOSE_MM2 = np.array([150.0, 200, 260, 330, 400, 440, 440, 400, 340, 280, 220, 170, 130, 110, 100, 100, 100])


def transfer_functions(
    areas: np.ndarray, port: np.ndarray, length_mm: float, hertz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Outgoing flow for a unit flow at the glottis, and for a unit pressure just past the constriction.

    `areas` is (frames, sections) from glottis to lips, and `port` (frames,) opens the nose half-way along.
    Both are in mm², and both results are (frames, frequencies).
    """
    frames, sections = areas.shape
    velum, step = sections // 2, length_mm / sections
    section = _propagation(hertz, bandwidth_hz=45) * step

    # By reciprocity, work from the closed glottis outwards, as if the tube were driven at the lips.
    outwards = _chain(areas, 1, 0)
    pressure, flow = _evaluate(outwards[velum], section, velum)
    # Frication arises where the jet strikes, a section beyond the mouth's narrowest.
    obstacle = np.minimum(velum + areas[:, velum:].argmin(1) + 2, sections)
    (flow_at_obstacle,) = _evaluate(outwards[obstacle, 1, :, np.arange(frames)].T[None], section, sections)
    # Those chains were shorter than the whole tube: take back the travel that they did not make.
    flow_at_obstacle *= np.exp(np.arange(-sections, 1, dtype=np.float32)[:, None] * section)[obstacle]

    # The pressure needed behind the lips' load for a unit pressure, and for a unit flow, at the velum.
    load = _radiation(areas[:, -1:], hertz)
    mouth = [_chain(areas[:, velum:], *start)[-1] for start in ((1, 0), (0, 1))]
    (a, c), (b, d) = (_evaluate(column, section, sections - velum) for column in mouth)
    per_pressure, per_flow = a + load * c, b + load * d

    # What enters the nose for a unit flow out of it; then that flow for a unit pressure at the port.
    nose = _chain(_NOSE_MM2[None, ::-1], 0, 1)[-1]
    nose_pressure, nose_flow = _evaluate(nose, _propagation(hertz, bandwidth_hz=200) * step, len(_NOSE_MM2))
    opening = port[:, None].astype(np.float32)
    nostrils = opening / (opening * nose_pressure + 2 * section * nose_flow)  # the port is two sections long

    lips = 1 / (per_pressure * pressure + per_flow * (flow + pressure * nostrils * nose_flow))
    return lips * (1 + per_flow * nostrils), lips * flow_at_obstacle


def _propagation(hertz: np.ndarray, bandwidth_hz: float) -> np.ndarray:
    """g for 1 mm of tube, with yielding walls and a loss that grows with frequency."""
    s = 2j * np.pi * hertz + np.pi * (bandwidth_hz + 0.02 * hertz)
    walls = (2 * np.pi * WALL_HZ) ** 2 / (s + 300)
    return (np.sqrt(s * (s + walls)) / SOUND_SPEED).astype(np.complex64)


def _radiation(area: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    """The load of a piston in a baffle, as a resistance and an inertance in parallel."""
    area = area.astype(np.float32)
    # Reactance / resistance.
    x = 0.59 * np.sqrt(area / np.pi) * (2 * np.pi * hertz / SOUND_SPEED).astype(np.float32)
    return (x + 1j) * (1.44 / area * x / (1 + x * x))


def _chain(areas: np.ndarray, pressure: float, flow: float) -> np.ndarray:
    """Polynomials for pressure and flow after each number of sections: (sections + 1, 2, terms, frames)."""
    frames, sections = areas.shape
    states = np.zeros((sections + 1, 2, sections + 1, frames), np.float32)
    states[0, 0, 0], states[0, 1, 0] = pressure, flow
    for terms, area in enumerate(np.ascontiguousarray(areas.T, np.float32), 1):
        pressures, flows = states[terms - 1, :, :terms] / 2
        flows /= area
        forward, backward = pressures + flows, pressures - flows
        states[terms, 0, :terms], states[terms, 1, :terms] = forward, forward * area
        states[terms, 0, 1 : terms + 1] += backward
        states[terms, 1, 1 : terms + 1] -= backward * area
    return states


def _evaluate(polynomials: np.ndarray, section: np.ndarray, sections: int) -> np.ndarray:
    """From coefficients (n, terms, frames) of a chain of `sections` to values (n, frames, frequencies)."""
    powers = np.exp(np.arange(sections, -sections - 1, -2, dtype=np.float32)[:, None] * section)
    coefficients = np.ascontiguousarray(polynomials[:, : sections + 1].transpose(2, 0, 1))
    # A small product for each frame: one large one would start BLAS threads, which stall on a busy machine.
    values = coefficients @ powers.view(np.float32)
    return values.view(np.complex64).swapaxes(0, 1)
