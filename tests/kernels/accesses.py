"""Finding races and stray addresses in Triton's interpreter, which itself runs one program after another."""

import torch


class Accesses:
    """Watches the interpreter's memory traffic, as if a different thread made each access.

    A barrier orders the accesses of its own program. Nothing orders those of two programs in one launch.
    """

    def __init__(self, patch):
        from triton.runtime.interpreter import GridExecutor, interpreter_builder

        self.races, self.strays, self.launches, self.grids = 0, 0, [], []
        self.watch(patch, GridExecutor, "__call__", self.launch)
        for name, note in {
            "set_grid_idx": self.next_program,
            "create_barrier": self.barrier,
            "create_masked_load": lambda pointers, mask, *_: self.access(pointers, mask, False),
            "create_masked_store": lambda pointers, _, mask, *__: self.access(pointers, mask, True),
        }.items():
            self.watch(patch, interpreter_builder, name, note)

    @staticmethod
    def watch(patch, owner, name, note):
        original = getattr(owner, name)

        def watched(*arguments, **options):
            note(*arguments)
            return original(*arguments, **options)

        patch.setattr(owner, name, watched)

    def launch(self, executor, *arguments):
        parts = [part for group in arguments for part in (group if isinstance(group, tuple) else [group])]
        self.launches.append([part for part in parts if isinstance(part, torch.Tensor)])
        self.grids.append(executor.grid)
        # Each is the addresses read and the addresses written.
        self.others, self.own, self.recent = ((set(), set()) for _ in range(3))

    def next_program(self, *_):
        for others, own in zip(self.others, self.own, strict=True):
            others.update(own)
        self.own = set(), set()
        self.barrier()

    def barrier(self, *_):
        self.recent = set(), set()

    def access(self, pointers, mask, writes):
        addresses = pointers.data[mask.data.astype(bool)].astype("int64")
        inside = sum(
            (t.data_ptr() <= addresses) & (addresses < t.data_ptr() + t.nbytes) for t in self.launches[-1]
        )
        self.strays += int((inside == 0).sum())
        distinct = set(addresses.tolist())
        for read, written in (self.recent, self.others):
            self.races += len(distinct & written) + writes * len(distinct & read)
        self.races += writes * (len(addresses) - len(distinct))
        self.recent[writes].update(distinct)
        self.own[writes].update(distinct)
