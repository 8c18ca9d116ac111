"""Thread pools without threads: a job runs in one piece, after a seeded wait."""

import asyncio
from collections import deque
from concurrent.futures import Future


class Job(Future):
    def __init__(self, pool, work):
        super().__init__()
        self.pool, self.work = pool, work
        self.report = None

    def result(self, timeout=None):
        if not self.done():
            self.pool.drain()
        return super().result(0)


class Pool:
    """`busy_for` tells how long the job that has just run would have taken."""

    def __init__(self, serial, rng, busy_for):
        self._serial, self._rng, self._busy_for = serial, rng, busy_for
        self.loop = asyncio.get_running_loop()
        self._jobs = deque()
        self.closed = False

    def submit(self, work):
        if self.closed:
            raise RuntimeError("cannot schedule new futures after shutdown")
        job = Job(self, work)
        self._jobs.append(job)
        if not self._serial or len(self._jobs) == 1:
            self._schedule(job)
        return job

    def drain(self):
        """Somebody blocks until all is done."""
        while self._jobs:
            job = self._jobs[0]
            self._run(job)
            self._finish(job)

    def _schedule(self, job):
        self.loop.call_later(self._rng.uniform(0.0001, 0.002), self._begin, job)

    def _begin(self, job):
        self._run(job)
        self.loop.call_later(self._busy_for(), self._finish, job)

    def _run(self, job):
        if job.report:
            return
        job.report = lambda: None
        if job.set_running_or_notify_cancel():
            try:
                result = job.work()
            except Exception as error:
                job.report = lambda error=error: job.set_exception(error)
            else:
                job.report = lambda: job.set_result(result)

    def _finish(self, job):
        if job in self._jobs:
            self._jobs.remove(job)
            if self._serial and self._jobs:
                self._schedule(self._jobs[0])
            job.report()
