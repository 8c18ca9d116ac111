"""A site's files as they are now, and the changes that can be made from them. It blocks."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.commissioning import ToolError
from gateway.commissioning.editing.draft import EditedMeanwhile, SiteDraft
from gateway.commissioning.setup import outline
from gateway.commissioning.setup.edits import DraftEditor, check_allow
from gateway.commissioning.setup.effects import Effect, effects
from gateway.commissioning.setup.files import CannotSave, LastChange, Swap, reverse
from gateway.commissioning.setup.folder import Folder
from gateway.commissioning.setup.sheet import MappingSheet
from gateway.config.devices import shipped_mapping
from gateway.config.load import Report, check_site
from gateway.config.site import DevicePlan, Site
from gateway.config.used_files import used_by_another_site
from gateway.formats.problems import ConfigError, Problem, refusal
from gateway.formats.tables import is_workbook
from gateway.formats.text import read_file
from southbound import Driver

NOT_RUNNING = "the files were edited on disk and differ from what runs; reload the site first"
READ_ONLY = "the site's folder is read-only for the gateway, so nothing can be saved"


@dataclass(frozen=True)
class SiteChange:
    """Checked, and not yet saved."""

    swaps: list[Swap]
    site: Site
    keys: list[outline.KeyChange]
    effects: list[Effect]
    warnings: list[str]
    """The warnings that the site did not have before."""


class SiteEditor:
    """A method that makes a SiteChange raises ConfigError or ToolError for a bad one."""

    def __init__(self, running: Site) -> None:
        """Raises EditedMeanwhile if the files on disk are no site."""
        self.folder = Folder(running)
        self._running = running
        self._path = running.path
        self._files: dict[Path, bytes] = {}
        self._sheet: tuple[DevicePlan, MappingSheet] | None = None
        self._report = check_site(self._path, read=self._read)
        if self._report.site is None:
            raise EditedMeanwhile(NOT_RUNNING)
        self.site = self._report.site
        self._kinds = _kinds(self.site)
        self._typed = self.draft()
        self.lines = outline.of(self._typed, self._kinds)

    @property
    def digest(self) -> bytes:
        """A hash of all the files. Never show it: a secret could be guessed from it."""
        return b"".join(hashlib.sha256(data).digest() for data in self._files.values())

    @property
    def is_running(self) -> bool:
        """The files are what runs. Otherwise a reload would apply another's edit with ours."""
        return self.site.runs_like(self._running)

    def is_current(self, running: Site) -> bool:
        """Neither the files nor what runs have changed, so no new editor is needed."""
        try:
            files = self._files.items()
            return running is self._running and all(read_file(f) == data for f, data in files)
        except ConfigError:
            return False

    def check_ready(self) -> None:
        if not self.folder.is_writable:
            raise CannotSave(READ_ONLY)
        if not self.is_running:
            raise EditedMeanwhile(NOT_RUNNING)

    def device(self, name: str) -> DevicePlan:
        if device := next((each for each in self.site.devices if each.name == name), None):
            return device
        raise EditedMeanwhile(NOT_RUNNING)

    def draft(self) -> SiteDraft:
        return SiteDraft(self._path, data=self._files[self._path])

    def edited(self, work: Callable[[DraftEditor], None]) -> SiteChange:
        editor = DraftEditor(self.draft(), self.folder, self._kinds)
        work(editor)
        change = self._change([self._site_swap(editor.draft)], editor.typed)
        check_allow(self.site, change.site)
        return change

    def mapping_name(self, device: DevicePlan) -> str | None:
        """As typed in the site file."""
        line = next(line for line in self.lines if device.name in self._typed.devices(line))
        return self._typed.devices(line)[device.name].get("mapping")

    def mapping_data(self, device: DevicePlan) -> bytes | None:
        """The mapping file's bytes; None unless it is the driver's own or in the site's folder."""
        file = self._mapping_of(device)
        shown = file and (not device.section.mapping or self.folder.holds(file))
        return self._files[file] if file and shown else None

    def sheet(self, device: DevicePlan) -> MappingSheet:
        if not self._sheet or self._sheet[0] is not device:  # it is asked for at each keystroke
            self._sheet = device, MappingSheet(self.mapping_data(device), device)
        return self._sheet[1]

    def sharing(self, device: DevicePlan) -> list[str]:
        """The other devices that have this one's mapping."""
        files = {each.name: self._mapping_of(each) for each in self.site.devices}
        real = {file: os.path.realpath(file) for file in set(files.values()) if file}
        own = files.pop(device.name)
        return [name for name, file in files.items() if own and file and real[file] == real[own]]

    def mapping_target(self, device: DevicePlan, *, workbook: bool, in_place: bool) -> str:
        """The device's file if it is its alone and of this kind, or else a name for a new one."""
        file, name = self._mapping_of(device), self.mapping_name(device)
        if (
            in_place
            and file
            and name
            and "${" not in name
            and self.folder.holds(file)
            and is_workbook(self._files[file]) == workbook
            and not self.sharing(device)
            and not used_by_another_site(file, self._path)
        ):
            return name
        return self.folder.free_name(device.name, ".xlsx" if workbook else ".csv")

    def mapped(self, device: DevicePlan, data: bytes, *, in_place: bool = True) -> SiteChange:
        name = self.mapping_target(device, workbook=is_workbook(data), in_place=in_place)
        file = self.folder.path / name
        if not self.folder.holds(file):
            raise CannotSave("no mapping can be saved in this folder")
        if file in self._files:
            if not all(os.access(each, os.W_OK) for each in (file, file.resolve().parent)):
                raise CannotSave(f"{name} is read-only for the gateway")
            return self._change([Swap(name, self._files[file], data)])
        draft = self.draft()
        draft.change_device(device.name, {"mapping": name})
        return self._change([Swap(name, None, data), self._site_swap(draft)])

    def undoing(self) -> list[Swap]:
        """The swaps that undo the last change; none if its files were edited since."""
        swaps = reverse(LastChange(self.site.state).load())
        for name, now, _ in swaps:
            file = self.folder.path / name
            ours = file == self._path or self.folder.holds(file)
            if not ours or self._files.get(file) != now or (now is None and os.path.lexists(file)):
                return []
        return swaps

    def undone(self) -> SiteChange:
        if not (swaps := self.undoing()):
            raise EditedMeanwhile("there is no last change, or its files were edited since")
        return self._change(swaps)

    def _change(self, swaps: list[Swap], typed: set[tuple[str, str]] | None = None) -> SiteChange:
        new = {self.folder.path / name: data for name, _, data in swaps}

        def read(file: Path) -> bytes:
            if (data := new[file] if file in new else self._files.get(file)) is not None:
                return data
            if file in new:
                raise refusal(file, None, "would be removed", "")
            return read_file(file)

        report = check_site(self._path, read=read)
        if report.site is None:
            raise ConfigError(self._shown(report.errors))
        if not replace(report.site, lines=self.site.lines).runs_like(self.site):
            raise ToolError("only lines, devices and mappings can be changed here")
        kinds = _kinds(report.site)
        lines = outline.of(SiteDraft(self._path, data=read(self._path)), kinds)
        keys = outline.differences(self.lines, lines, typed or set())
        warnings = map(str, self._shown(self._new_warnings(report)))
        return SiteChange(swaps, report.site, keys, effects(self.site, report.site), list(warnings))

    def _new_warnings(self, report: Report) -> list[Problem]:
        known = {problem.cause for problem in self._report.problems}
        return [problem for problem in report.problems if problem.cause not in known]

    def _shown(self, problems: Sequence[Problem]) -> list[Problem]:
        """The problems, with file names as typed: a full path may hold a variable's value."""
        names = {self._mapping_of(each): self.mapping_name(each) for each in self.site.devices}
        return [
            replace(each, file=names.get(Path(each.file)) or Path(each.file).name)
            for each in problems
        ]

    def _mapping_of(self, device: DevicePlan) -> Path | None:
        own = device.section.mapping
        return self.folder.path / own if own else shipped_mapping(device.driver)

    def _site_swap(self, draft: SiteDraft) -> Swap:
        return Swap(self._path.name, draft.original, draft.data)

    def _read(self, file: Path) -> bytes:
        return self._files.setdefault(file, read_file(file))


def _kinds(site: Site) -> dict[str, type[Driver]]:
    return {device.name: type(device.driver) for device in site.devices}
