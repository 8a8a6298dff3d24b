"""The `jobs` and `printers` sections."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from daq.computed.config import Day, ResetSettings, Times
from daq.config_types import Doubt, Integer, KeyProblem, Lower, Name, Seconds, Section, Text
from daq.text_inputs.config import Characters, PortSettings, as_list
from daq.users.config import Role

MAX_STEPS = 20
YEAR = 366 * 86_400
Keys = tuple[str, ...]
Constant = Text | float  # the loader has turned a temperature with a unit into a number
Span = Annotated[Seconds, Field(ge=1, le=YEAR)]


class _OfOneKind(Section):
    """One key says what it is. `KINDS` has the other keys that go with each."""

    KINDS: ClassVar[Mapping[str, Keys]]

    @property
    def kind(self) -> str:
        return next(kind for kind in self.KINDS if getattr(self, kind))

    @property
    def subject(self) -> str:
        return str(getattr(self, self.kind))

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if not any(getattr(self, kind) for kind in self.KINDS):
            raise ValueError(f"needs one of {', '.join(self.KINDS)}")
        for key in sorted(self.model_fields_set - {self.kind, *self.KINDS[self.kind]}):
            cure = "; for several, make a list with an entry for each" * (key in self.KINDS)
            raise KeyProblem(key.rstrip("_"), f"does not go with '{self.kind}'{cure}")
        return self


class Trigger(_OfOneKind):
    KINDS: ClassVar[Mapping[str, Keys]] = {
        "raised": (),
        "cleared": (),
        "batch_started": (),
        "batch_stopped": (),
        "text": ("match",),
        "at": ("day",),
        "every": (),
        "startup": (),
        "button": ("role",),
    }

    raised: Text | None = None
    cleared: Text | None = None
    batch_started: Name | None = None
    batch_stopped: Name | None = None
    text: Name | None = None
    match: Text = "*"
    at: Times | None = None
    day: Day = None
    every: Span | None = None
    startup: bool = False
    button: Text | None = None  # its words, or `true` for the job's label
    role: Annotated[Literal["operator", "engineer"], Lower] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, given: Any) -> Any:
        if given in ("startup", "button"):
            return {given: "true"}
        if isinstance(given, dict) and str(given.get("button")).lower() in ("false", "no", "off"):
            raise KeyProblem("button", "to turn a job off, give it 'enabled: false'")
        return given

    @property
    def times(self) -> ResetSettings:
        return ResetSettings.model_construct(at=self.at or [], day=self.day)


class Action(_OfOneKind):
    KINDS: ClassVar[Mapping[str, Keys]] = {
        "write": ("value", "from_", "default"),
        "note": ("group",),
        "start_batch": ("fields",),
        "stop_batch": (),
        "reset": (),
        "report": ("period", "send", "print"),
        "print": ("lines", "group"),
    }
    VALUES_TO_WRITE: ClassVar[Keys] = ("value", "default")  # for `daq.config.temperatures`

    write: Text | None = None
    value: Constant | None = None
    from_: Text | None = Field(default=None, alias="from")
    default: Constant | None = None
    note: Text | None = None
    group: Name | None = None
    start_batch: Name | None = None
    fields: dict[Name, Text] = Field(default_factory=dict)
    stop_batch: Name | None = None
    reset: Annotated[tuple[Text, ...], BeforeValidator(as_list)] = ()
    report: Name | None = None
    period: Span | None = None  # without one, the report is of a batch
    send: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = ()
    print: Name | None = None
    lines: Annotated[tuple[Text, ...], BeforeValidator(as_list), Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.write and (self.value is None) == (self.from_ is None):
            raise KeyProblem("write", "needs either a 'value', or 'from' with a point to copy")
        if self.default is not None and not self.from_:
            raise KeyProblem("default", "goes with 'from', for when that point has no good value")
        if self.print and not (self.report or self.lines):
            raise KeyProblem("print", "needs a 'report' or 'lines' to print")
        return self

    def templates(self) -> Iterator[tuple[Keys, str]]:
        if self.note:
            yield ("note",), self.note
        yield from ((("fields", name), text) for name, text in self.fields.items())
        yield from ((("lines", str(index)), text) for index, text in enumerate(self.lines))


def _one_or_several(model: Any) -> PlainValidator:
    """It keeps the shape in which it was written, so that a message names the user's own keys."""

    def validate(given: Any) -> Any:
        if not isinstance(given, list):
            return model.model_validate(given)
        if not 0 < len(given) <= MAX_STEPS:
            raise ValueError(f"a list has 1 to {MAX_STEPS} entries")
        return TypeAdapter(list[model]).validate_python(given)

    return PlainValidator(validate)


def _keyed(key: str, given: Any) -> dict[Keys, Any]:
    if isinstance(given, list):
        return {(key, str(index)): each for index, each in enumerate(given)}
    return {(key,): given}


class JobSettings(Section):
    label: Text | None = None
    enabled: bool = True
    when: Annotated[Trigger | list[Trigger], _one_or_several(Trigger)]
    do: Annotated[Action | list[Action], _one_or_several(Action)]
    max_runs: Annotated[Integer, Field(ge=1, le=1000)] = 10  # see `daq.jobs.loops`

    @property
    def triggers(self) -> dict[Keys, Trigger]:
        return _keyed("when", self.when)

    @property
    def actions(self) -> dict[Keys, Action]:
        return _keyed("do", self.do)

    @property
    def writes(self) -> bool:
        return any(action.write for action in self.actions.values())

    @property
    def only_reports(self) -> bool:
        """Such a job is as good late as on time."""
        return all(action.report for action in self.actions.values())

    @property
    def can_trigger_others(self) -> bool:
        return any(each.kind not in ("note", "report", "print") for each in self.actions.values())

    @property
    def button(self) -> Trigger | None:
        return next((each for each in self.triggers.values() if each.button), None)

    @property
    def role(self) -> Role:
        return (self.button and self.button.role) or ("engineer" if self.writes else "operator")

    @property
    def group(self) -> str | None:
        """For an action that names none: the one group that the rest of the job is about."""
        named = {each.batch_started or each.batch_stopped for each in self.triggers.values()}
        for each in self.actions.values():
            named.add(each.start_batch or each.stop_batch or each.report or each.group)
        named.discard(None)
        return named.pop() if len(named) == 1 else None

    @model_validator(mode="after")
    def _triggers_differ(self) -> Self:
        seen: list[object] = []
        for keys, trigger in self.triggers.items():
            if (own := "button" if trigger.button else trigger) in seen:
                raise KeyProblem(keys, "is listed twice")
            seen.append(own)
        return self

    def doubts(self) -> Iterator[Doubt]:
        is_slow = False
        for keys, action in self.actions.items():
            if action.write and is_slow:
                cause = "this write waits for a report or a printer, and may be too late to be sent"
                yield Doubt(keys, cause, "put it first")
            is_slow |= bool(action.report or action.print)


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError("should be like ascii, cp437, cp850, latin-1 or utf-8") from None
    return name


class PrinterSettings(PortSettings):
    port: Annotated[Integer, Field(ge=1, le=65_535)] | None = 9100
    flow_control: Annotated[Literal["none", "xonxoff", "rtscts"], Lower] = "none"
    width: Annotated[Integer, Field(ge=24, le=250)] = 80
    encoding: Annotated[str, AfterValidator(_encoding)] = "ascii"
    newline: Characters = "\r\n"
    before: Characters = ""
    after: Characters = ""
