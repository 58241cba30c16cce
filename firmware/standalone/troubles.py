"""A count of what has gone wrong on a board that stands alone."""

LONGEST_TEXT = 100


class Troubles:
    """What has gone wrong since the start, beside the pack itself."""

    def __init__(self) -> None:
        self.late_samples = 0  # that came over two periods after the one before
        self.longest_step_ms = 0
        self.failures = 0  # of a sensor, an output or a callback
        self.last_failure = ""

    def note(self, what: str, error: BaseException) -> None:
        self.failures = min(self.failures + 1, 1_000_000_000)
        self.last_failure = f"{what}: {type(error).__name__}: {error}"[:LONGEST_TEXT]
