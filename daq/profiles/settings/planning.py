"""What registers say, and what a file would change in them. Pure."""

from __future__ import annotations

from collections.abc import Mapping

from daq.config_types import suggest
from daq.profiles.settings.codings import Shown
from daq.profiles.settings.contract import Change, KeyPath, Plan, Registers, Setting, SettingsMap


class BadSettings(Exception):
    """Each problem is the path of a setting, and what is wrong with its value."""

    def __init__(self, problems: list[tuple[KeyPath, str]]) -> None:
        super().__init__(problems)
        self.problems = problems


def described(settings: SettingsMap, registers: Registers) -> dict[KeyPath, Shown | None]:
    """Every setting, with None for one that could not be read."""
    return {setting.path: _shown(setting, registers) for setting in settings.declare(registers)}


def differences(settings: SettingsMap, before: Registers, after: Registers) -> list[Change]:
    """Those that `after` shows, and that read otherwise, or not at all, in `before`."""
    old = described(settings, before)
    found = ((setting, _shown(setting, after)) for setting in settings.declare(after))
    return [
        Change(setting, old.get(setting.path), new)
        for setting, new in found
        if new is not None and new != old.get(setting.path)
    ]


def plan_for_image(settings: SettingsMap, held: Registers, image: Registers) -> Plan:
    wanted = Registers(held | image)
    return Plan(held, wanted, differences(settings, held, wanted))


def plan_for(
    settings: SettingsMap, held: Registers, given: Mapping[KeyPath, str]
) -> tuple[Plan, list[Change]]:
    """Also gives the differences that are read-only, and so are left. Raises BadSettings."""
    old, wanted = described(settings, held), Registers(held)
    changes: list[Change] = []
    left: list[Change] = []
    problems: list[tuple[KeyPath, str]] = []
    seen: dict[KeyPath, None] = {}
    waiting = list(reversed(settings.declare(wanted)))
    while waiting:
        setting = waiting.pop()
        path, span, coding = setting.path, setting.span, setting.coding
        seen[path] = None
        now, before = _shown(setting, wanted), old.get(path)
        text = given.get(path, None if before is None or setting.read_only else str(before))
        if text is None or (now is not None and text == str(now)):
            if now is not None and now != before and not setting.read_only and path in given:
                changes.append(Change(setting, before, now))  # the same words, with a new meaning
            continue
        try:
            words = coding.parse(text, wanted.words(span) or (0,) * span.size)
        except ValueError as error:
            if setting.read_only:
                left.append(Change(setting, before, text))
            elif path in given:
                problems.append((path, str(error)))
            else:
                kept = f"cannot stay {before} after this file's other changes, as it {error}"
                problems.append((path, f"{kept}; give it in the file"))
            continue
        if (new := coding.show(words)) == now and now == before:
            continue
        if setting.read_only:
            left.append(Change(setting, before, new))
            continue
        wanted.put(span, words)
        changes.append(Change(setting, before, new))
        if setting.governs:
            waiting = [s for s in reversed(settings.declare(wanted)) if s.path not in seen]
    problems += dict.fromkeys(_not_a_setting(path, seen) for path in given if path not in seen)
    plan = Plan(held, wanted, changes, given)
    if problems := problems or list(settings.problems(plan)):
        raise BadSettings(problems)
    return plan, left


def _shown(setting: Setting, registers: Registers) -> Shown | None:
    words = registers.words(setting.span)
    return None if words is None else setting.coding.show(words)


def _not_a_setting(path: KeyPath, known: Mapping[KeyPath, None]) -> tuple[KeyPath, str]:
    near = list(known)
    for depth, key in enumerate(path):
        keys = list(dict.fromkeys(other[depth] for other in near if len(other) > depth))
        if not keys:
            return path[:depth], "should be one value"
        if key not in keys:
            return path[: depth + 1], f"no such setting; {suggest(key[:60], keys)}"
        near = [other for other in near if other[depth : depth + 1] == (key,)]
    return path, f"should hold settings, such as '{near[0][len(path)]}:'"
