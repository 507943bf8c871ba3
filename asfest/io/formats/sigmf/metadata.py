"""The fields of SigMF's JSON files that decide what the samples mean."""

from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
)

from asfest.provenance import FormatError

# The extensions other than `spatial` only describe the equipment or the signals.
_EXTENSIONS = ("spatial", "antenna", "signal", "traceability")
_SPATIAL = ("num_elements", "channel_index", "element_geometry", "phase_offset", "calibration")


class _Fields(BaseModel):
    model_config = ConfigDict(
        alias_generator=lambda name: f"{'spatial' if name in _SPATIAL else 'core'}:{name}",
        allow_inf_nan=False,
    )


class _Element(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    point: tuple[float, float, float] | None = None


class _Extension(BaseModel):
    name: str
    optional: bool = True


class _Extended(_Fields):
    extensions: list[_Extension] | dict[str, Any] = []  # a mapping before version 1

    def check_extensions(self) -> None:
        """Refuse a file that needs an extension which is not implemented, as the standard asks."""
        for extension in self.extensions:
            if isinstance(extension, _Extension) and not (
                extension.optional or extension.name in _EXTENSIONS
            ):
                raise FormatError(
                    f"it requires the SigMF extension {extension.name!r}, which asfest does not know. "
                    "If the samples can be used without it, mark it as optional in core:extensions"
                )


class _Global(_Extended):
    datatype: str = Field(pattern=r"^[cr]((f32|f64|[iu](16|32))(_[lb]e)?|[iu]8(_[lb]e)?)$")
    num_channels: PositiveInt = 1
    sample_rate: float | None = None
    offset: NonNegativeInt = 0
    dataset: str | None = None
    trailing_bytes: NonNegativeInt = 0
    num_elements: PositiveInt | None = None
    channel_index: NonNegativeInt | None = None


class Capture(_Fields):
    """A segment of a recording."""

    sample_start: NonNegativeInt = 0
    global_index: int | None = None
    header_bytes: NonNegativeInt = 0
    frequency: float | None = None
    phase_offset: float = 0
    element_geometry: list[_Element] | None = None
    calibration: Any = None


class Metadata(BaseModel):
    """A .sigmf-meta file."""

    fields: _Global = Field(alias="global")
    captures: list[Capture] = []


def _stream_name(stream: Any) -> Any:
    """A stream is {"name": …, "hash": …} or [name, hash]."""
    if isinstance(stream, dict):
        return stream.get("name")
    return stream[0] if isinstance(stream, list) and stream else stream


class _Collection(_Extended):
    streams: list[Annotated[str, BeforeValidator(_stream_name)]] = Field(min_length=1)
    element_geometry: list[_Element] | None = None


class CollectionFile(BaseModel):
    """A .sigmf-collection file."""

    collection: _Collection


_File = TypeVar("_File", Metadata, CollectionFile)


def parsed(kind: type[_File], name: str, content: bytes) -> _File:
    """The fields of the file `name`, or a FormatError that names the first wrong one."""
    try:
        return kind.model_validate_json(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(map(str, first["loc"]))
        raise FormatError(
            f"{name} is not valid SigMF: {where + ': ' if where else ''}{first['msg']}"
        ) from None
