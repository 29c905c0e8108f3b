"""Divide a fit of files into tasks, and see to it that each has its part."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from hepvertex import __version__
from hepvertex.io import _cluster, _parts
from hepvertex.io._errors import file_error, writing
from hepvertex.io._fingerprint import fingerprint
from hepvertex.io._inputs import Input
from hepvertex.io._job import Job, Task
from hepvertex.io._layout import MismatchError, conform, storable
from hepvertex.io._metadata import Metadata, plain_settings
from hepvertex.io._summary import FitSummary, stored_counts


class Plan:
    """Opens and tries every input, so that a mistake shows before hours of fitting."""

    def __init__(self, job: Job, sources: Sequence[Input], step: int | None) -> None:
        self._job = job
        self._type: Any = None
        self._first_events: list[Any] = []
        self.tasks: list[Task] = []
        self.n_events = 0
        for file_index, source in enumerate(sources):
            reader = source.reader()
            self._check_field(source.path, reader.bz)
            self._try(source.path, reader.read(entry_stop=0))
            # It shows what size and time do not, such as a beam spot in another file.
            self._first_events.append(fingerprint(reader.read(entry_stop=1).tolist()))
            size, n_events = step or reader.step, reader.n_events
            self.tasks += [
                Task(source, file_index, start, min(start + size, n_events))
                for start in range(0, max(n_events, 1), size)
            ]
            self.n_events += n_events

    def write_parts(
        self,
        folder: Path,
        settings: Mapping[str, Any],
        *,
        client: Any,
        overwrite: bool,
        advance: Callable[[int], object],
    ) -> FitSummary:
        """Make the parts that are missing, then the index. ``advance`` gets events."""
        tasks = {folder / name: task for name, task in self._named_tasks().items()}
        entries = {path.name: 0 for path in tasks}
        with writing(folder):
            if folder.is_file():
                raise file_error(folder, "is a file, but the parts need a folder")
            folder.mkdir(exist_ok=True)
        is_kept = (folder / _parts.INDEX).exists() and not overwrite
        # More inputs than before only add parts.
        if is_kept and not _parts.read_index(folder)[1].keys() <= entries.keys():
            problem = "holds a fit of other input or with other settings"
            raise file_error(folder, f"{problem}; give overwrite to replace it")

        finished = (
            ((path, self._job.write_part(task, path)) for path, task in tasks.items())
            if client is None
            else _cluster.write_parts(client, self._job, tasks)
        )
        summary = FitSummary()
        with closing(finished):
            for path, (counts, n_entries) in finished:
                summary, entries[path.name] = summary + counts, n_entries
                advance(counts.n_events)

        if missing := next((path for path in tasks if not path.exists()), None):
            problem = "was written but is not here; the workers must share this folder"
            raise file_error(missing, problem)
        stored = plain_settings({**settings, "summary": stored_counts(summary)})
        form, bz = ak.forms.from_type(self._type), self._job.fitter.bz
        metadata = Metadata("vertices", form, summary.n_results, bz, stored)
        _parts.write_index(folder, metadata, entries)
        if overwrite:
            _parts.remove_other_parts(folder, entries)
        return summary

    def _named_tasks(self) -> dict[str, Task]:
        """Name each part after all that its content depends on."""
        common = fingerprint([__version__, self._job.settings])
        return {
            _parts.part_name(
                task.file_index,
                task.entry_start,
                fingerprint([common, task, self._first_events[task.file_index]]),
            ): task
            for task in self.tasks
        }

    def _check_field(self, path: Path, bz: float | None) -> None:
        own = self._job.fitter.bz
        if bz is not None and not math.isclose(bz, own, rel_tol=1e-6):
            problem = (
                f"its tracks are in a field of {bz:g} T, but the fit has {own:g} T"
            )
            raise file_error(path, f"{problem}; give the detector or bz that they have")

    def _try(self, path: Path, no_tracks: ak.Array) -> None:
        if no_tracks.ndim < 2:
            problem = "holds single tracks; write a list of tracks for each event"
            raise file_error(path, problem)
        origin = dict.fromkeys(("event", "file_index", "entry"), np.zeros(0, np.int64))
        try:
            results = self._job.fit(no_tracks, origin)[0]
        except (TypeError, ValueError) as error:
            error.add_note(f"while trying the fit on {path}")
            raise
        if self._type is None:
            self._type = storable(results.type.content)
        try:
            conform(results.layout, self._type)
        except MismatchError as error:
            problem = f"its results cannot share a file with the first input's: {error}"
            raise file_error(path, f"{problem}; fit it apart") from None
