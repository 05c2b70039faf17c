"""Making video and compressed audio for tests."""

from fractions import Fraction

import av
import numpy as np
from scipy.signal import butter, correlate, sosfiltfilt

RATE = 48_000


def babble(seconds=2.0, rate=RATE, seed=0):
    """Noise in the band that every codec keeps. No stretch of it is like another."""
    noise = np.random.default_rng(seed).normal(size=round(seconds * rate))
    noise = sosfiltfilt(butter(4, [200, 2000], "bandpass", fs=rate, output="sos"), noise)
    return (0.1 * noise / noise.std()).astype(np.float32)


def locate(piece, waveform, rate=RATE):
    """The time at which `piece` is heard in `waveform`."""
    match = correlate(np.asarray(waveform), piece, "valid")
    assert match.max() > 0.6 * np.sum(piece**2), "it is not there"
    return match.argmax() / rate


def encode(path, samples, codec, rate=RATE, *, video=None, kind=None, options=None, stamp=None, others=()):
    """`samples` is (frames,) or (frames, channels). `stamp` changes each audio packet's time, or drops it by None."""
    with av.open(str(path), "w", format=kind, options=options) as container:
        packets = []
        if video:
            pictures = container.add_stream(video, 25)
            pictures.width, pictures.height = 176, 144
            for number in range(round(25 * len(samples) / rate) if codec else 25):
                picture = av.VideoFrame.from_ndarray(np.full((144, 176, 3), number % 256, np.uint8))
                picture.pts = number
                packets += pictures.encode(picture)
            packets += pictures.encode(None)
        for track in (samples, *others) if codec else ():
            packets += _audio_packets(container, track.reshape(len(track), -1), codec, rate, stamp)
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def _audio_packets(container, samples, codec, rate, stamp):
    layout = f"{samples.shape[1]}c"
    stream = container.add_stream(codec, rate, layout=layout)
    stream.bit_rate = min(2 * rate, 64_000) * samples.shape[1]
    packets = []
    for first in range(0, len(samples), 1024):
        frame = av.AudioFrame.from_ndarray(samples[first : first + 1024].reshape(1, -1).copy(), "flt", layout)
        frame.sample_rate, frame.pts, frame.time_base = rate, first, Fraction(1, rate)
        packets += stream.encode(frame)
    for packet in (*packets, *stream.encode(None)):
        seconds = float(packet.pts * packet.time_base)
        if (seconds := stamp(seconds) if stamp else seconds) is not None:
            packet.pts = packet.dts = round(seconds / packet.time_base)
            yield packet
