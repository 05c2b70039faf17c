"""The command that compares two folders of boundaries."""

import json
from argparse import Namespace
from typing import Any

from artasr.files.comparing import compare as compare_folders


def compare(options: Namespace) -> int:
    metrics = compare_folders(options.reference, options.aligned)
    if options.json:
        print(json.dumps(metrics, indent=2))
    else:
        print("\n".join(_lines(metrics)))
        if options.classes:
            print(f"{'boundary':<28}{'count':>7}{'error':>10}{'bias':>10}")
            for name, own in metrics.get("classes", {}).items():
                print(f"{name:<28}{own['boundaries']:>7}{own['mean_ms']:>7.1f} ms{own['bias_ms']:>+7.1f} ms")
    return 1 if metrics["failed"] else 0


def _lines(metrics: dict[str, Any]) -> list[str]:
    return [
        f"{tier}: mean error {own['mean_ms']:.1f} ms, {own['within_20_ms']:.1f}% within 20 ms, "
        f"on {own['boundaries']} boundaries"
        for tier in ("phones", "words")
        if (own := metrics.get(tier))
    ]
