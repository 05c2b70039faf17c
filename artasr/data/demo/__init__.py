"""The built-in demo corpus, spoken by a small articulatory synthesiser.

Words become timed phones (`timing`), articulator tracks (`articulation`), cross-sections (`tract`) and
filters (`tube`), which `synthesis` applies to the voice and to noise (`sources`).
"""

from artasr.data.demo.corpus import VERSION, write_demo
from artasr.data.demo.speakers import Speaker
from artasr.data.demo.synthesis import Utterance, synthesise

__all__ = ["VERSION", "Speaker", "Utterance", "synthesise", "write_demo"]
