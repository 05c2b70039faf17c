"""The commands about the machine: its health, and the cache."""

from argparse import Namespace
from collections import Counter
from dataclasses import fields

from artasr.doctor import Sizes, examine


def doctor(options: Namespace) -> int:
    sizes = Sizes(**{field.name: getattr(options, field.name) for field in fields(Sizes)})
    if options.threads:
        import torch

        torch.set_num_threads(options.threads)
    verdicts, topic = Counter[str](), None
    for finding in examine(options.device, sizes, timed=not options.no_speed):
        verdicts[finding.verdict] += 1
        lines = [finding.topic] * (finding.topic != topic) + [f"  {finding.verdict:<8}{finding.text}"]
        print("\n".join(lines + [f"{'':10}fix: {finding.fix}"] * bool(finding.fix)), flush=True)
        topic = finding.topic
    if verdicts:  # of several ranks, only the first speaks when all is well
        print(f"{verdicts['fault']} fault(s) and {verdicts['warning']} warning(s)")
    return 1 if verdicts["fault"] else 0


def cache(options: Namespace) -> int:
    from artasr.compiling.store import stored_bytes
    from artasr.formats.cache import cache_limit, cache_usage, clear_cache

    cache_limit()  # a wrong setting is refused before anything is removed
    if options.clear:
        print(f"removed {_size(clear_cache())}")
    usage = cache_usage()
    limit = "no limit" if usage.limit is None else f"a limit of {_size(usage.limit)}"
    print(f"{usage.folder} holds {_size(usage.total)}, with {limit}")
    for kind, size in sorted(usage.sizes.items()):
        print(f"  {kind:<10}{_size(size):>9}")
    if usage.in_use:
        print(f"running jobs use {_size(usage.in_use)}, which clearing leaves")
    for folder, size in stored_bytes().items():
        if folder.parent != usage.folder:
            print(f"{folder} holds {_size(size)} of compiled kernels, which clearing leaves")
    return 0


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
