"""The keys of a study config.

A default of the `Settings` can never change, since stored studies are compared by them.
"""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Discriminator, Field, InstanceOf, Tag, model_validator

from jaxcp.config.keys import RegimesKeys, TailsKeys, WanderKeys
from jaxcp.config.schema import Table
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel

Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**31)]
Size: TypeAlias = Annotated[int, Field(ge=1, lt=2**31)]
Probability: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Share: TypeAlias = Annotated[float, Field(ge=0, lt=1)]
Numbers: TypeAlias = float | list[float] | list[list[float]]


def _ordered(values: list[Any]) -> list[Any]:
    return sorted(set(values))


_ONE_AXIS = (Field(min_length=1, max_length=1000), AfterValidator(_ordered))


class ModelKeys(Table):
    preset: Literal["simulation", "warmup", "auto"] | None = None
    file: str | None = None
    parameters: dict[str, Numbers] = Field(default_factory=dict)
    tails: TailsKeys | None = None
    wander: WanderKeys | None = None
    regimes: RegimesKeys | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.preset is None) == (self.file is None):
            raise ValueError("expected either a preset or a file")
        if self.preset == "auto" and (self.parameters or self.tails):
            raise ValueError('the preset "auto" chooses its own parameters and tails')
        if self.preset == "auto" and (self.wander or self.regimes):
            raise ValueError('the preset "auto" chooses its own wander and regimes')
        return self


class GapKeys(Table):
    missing: Share = 0.0
    ragged: Share = 0.0
    dropouts: Annotated[float, Field(ge=0, le=1)] = 0.0
    dropout_length: Annotated[float, Field(gt=0, le=1)] = 0.25

    @property
    def has_gaps(self) -> bool:
        return bool(self.missing or self.ragged or self.dropouts)


class SimulatedKeys(GapKeys):
    activities: Annotated[Size, Field(ge=2)]
    length: Size
    changepoints: Count | Annotated[list[Size], AfterValidator(_ordered)]
    covariates: Literal["activity", "step"] = "activity"
    covariate_sd: Annotated[float, Field(ge=0, le=1e12)] = 1.0

    @model_validator(mode="after")
    def _changepoints_fit(self) -> Self:
        given = self.changepoints
        if (given if isinstance(given, int) else max(given, default=0)) >= self.activities:
            raise ValueError(f"changepoints must be below the {self.activities} activities")
        return self


class ReadKeys(Table):
    """The keywords of `jaxcp.read`, which checks their values."""

    duration: float | Literal["auto"] | None = None
    step: float | Literal["auto"] | None = None
    channels: list[str] | None = None
    sport: str | None = None
    columns: dict[str, str] | None = None
    units: dict[str, str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    period: str | float | None = None
    layout: str | None = None
    missing: list[str | float] | None = None
    ignore: list[str] | str | None = None
    difference: list[str] | str | None = None
    series: list[str] | str | None = None
    stamps: str | None = None
    century: int | None = None
    keep: list[str] | str | None = None


class RecordedKeys(GapKeys):
    file: Annotated[str, Field(min_length=1)]
    read: ReadKeys = ReadKeys()
    shuffle: bool = False


def _kind_of_data(data: Any) -> str:
    has_file = "file" in data if isinstance(data, dict) else isinstance(data, RecordedKeys)
    return "(recorded)" if has_file else "(simulated)"


DataKeys: TypeAlias = Annotated[
    Annotated[SimulatedKeys, Tag("(simulated)")] | Annotated[RecordedKeys, Tag("(recorded)")],
    Discriminator(_kind_of_data),
]


class FitKeys(Table):
    method: Literal["ml", "em", "online-em", "none"] = "ml"
    max_iterations: Size = 500
    tolerance: Annotated[float, Field(gt=0)] = 1e-6
    restarts: bool = True
    passes: Size = 1


class PlantKeys(Table):
    channel: str | Count
    rises: Annotated[list[float], *_ONE_AXIS]
    length: Size = 5
    every: Size = 40
    offsets: Size = 10


class DetectorKeys(Table):
    hazard: Probability = 0.05
    hazard_by_delay: (
        Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1)] | None
    ) = None
    hazard_shape: Annotated[float, Field(gt=0)] | None = None
    min_length: Annotated[Size, Field(le=2**30)] = 1
    particles: Annotated[Size, Field(ge=2)] | Literal["all"] = 32
    resampling: Literal["merge", "deterministic", "optimal", "multinomial"] = "deterministic"
    learn: bool = False
    learn_hazard: bool = False
    warm_start: Count = 20
    decay: Annotated[float, Field(gt=0.5, le=1)] = 0.6
    recursion: Literal["safe", "paper"] = "safe"
    exact: bool | None = None

    @model_validator(mode="after")
    def _one_hazard(self) -> Self:
        others = self.model_fields_set & {"hazard", "hazard_shape", "min_length"}
        if self.hazard_by_delay and others:
            raise ValueError(f"expected hazard_by_delay or {min(others)}, not both")
        return self

    def as_hazard(self) -> Hazard:
        learn, least = self.learn_hazard, self.min_length
        if self.hazard_by_delay:
            return Hazard.by_delay(self.hazard_by_delay, learn=learn)
        if self.hazard_shape:
            mean = least - 1 + 1 / self.hazard
            return Hazard.negative_binomial(mean, self.hazard_shape, min_length=least, learn=learn)
        return Hazard(self.hazard, learn=learn, min_length=least)


class MonitorKeys(Table):
    times: Annotated[list[Size], *_ONE_AXIS]
    lookahead: Count | Literal["exact"] = "exact"


class MetricsKeys(Table):
    thresholds: Annotated[list[Probability], *_ONE_AXIS] = Field(
        default=[k / 10 for k in range(1, 10)]
    )
    margin: Count = 1
    recent: Size = 5
    start: Count = 40
    coverage: bool = False
    false_alarms: Annotated[list[Probability], *_ONE_AXIS] | None = None


class Settings(Table):
    """All that one cell's results depend on."""

    seed: Count = 0
    replicates: Size
    dtype: Literal["float64", "float32"] = "float64"
    data: DataKeys
    truth: ModelKeys | InstanceOf[AnyModel] | None = None
    model: ModelKeys | InstanceOf[AnyModel] | Literal["truth"] = "truth"
    fit: FitKeys | None = None
    detector: DetectorKeys = DetectorKeys()
    monitor: MonitorKeys | None = None
    plant: PlantKeys | None = None
    metrics: MetricsKeys = MetricsKeys()

    @model_validator(mode="before")
    @classmethod
    def _one_replicate_of_a_file(cls, table: Any) -> Any:
        is_recorded = isinstance(table, dict) and _kind_of_data(table.get("data")) == "(recorded)"
        return {"replicates": 1} | table if is_recorded else table

    @property
    def is_auto(self) -> bool:
        return isinstance(self.model, ModelKeys) and self.model.preset == "auto"

    @property
    def fits(self) -> bool:
        return self.fit.method != "none" if self.fit else self.is_auto


class ComputeKeys(Table):
    """How the work is divided. No result depends on it."""

    batch: Size | None = None
    chunk: Size | None = None
    memory_mb: Annotated[float, Field(gt=0, le=1e9)] | None = None
    save_seconds: Annotated[float, Field(ge=0)] = 60
    wait_seconds: Annotated[float, Field(ge=0)] = 600


class StudyKeys(Table):
    """A whole file. Its settings are checked cell by cell, since the grid may supply any."""

    version: Size = 1
    grid: dict[str, Any] = Field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)
    compute: ComputeKeys = ComputeKeys()

    seed: Any = None
    replicates: Any = None
    dtype: Any = None
    data: Any = None
    truth: Any = None
    model: Any = None
    fit: Any = None
    detector: Any = None
    monitor: Any = None
    plant: Any = None
    metrics: Any = None
