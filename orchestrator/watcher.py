"""How long work tells of its progress."""


class Watcher:
    """Ignores everything. The commands use a subclass that draws on the terminal."""

    def say(self, text: str) -> None:
        """Something that the user should know now."""

    def progress(self, task: str, done: int, total: int) -> None:
        """`done` of the `total` steps of `task` are finished."""
