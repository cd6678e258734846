"""The keys of a study config. A default can never change: stored studies are compared by them."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, InstanceOf, model_validator

from jaxcp.config.schema import Table
from jaxcp.model.system import Model

Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**31)]
Size: TypeAlias = Annotated[int, Field(ge=1, lt=2**31)]
Probability: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Numbers: TypeAlias = float | list[float] | list[list[float]]


def _ordered(values: list[Any]) -> list[Any]:
    return sorted(set(values))


_ONE_AXIS = (Field(min_length=1, max_length=1000), AfterValidator(_ordered))


class ModelKeys(Table):
    preset: Literal["simulation", "warmup"] | None = None
    file: str | None = None
    parameters: dict[str, Numbers] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.preset is None) == (self.file is None):
            raise ValueError("expected either a preset or a file")
        return self


class DataKeys(Table):
    activities: Annotated[Size, Field(ge=2)]
    length: Size
    changepoints: Count | Annotated[list[Size], AfterValidator(_ordered)]

    @model_validator(mode="after")
    def _changepoints_fit(self) -> Self:
        given = self.changepoints
        if (given if isinstance(given, int) else max(given, default=0)) >= self.activities:
            raise ValueError(f"changepoints must be below the {self.activities} activities")
        return self


class DetectorKeys(Table):
    hazard: Probability = 0.05
    particles: Annotated[Size, Field(ge=2)] | Literal["all"] = 32
    resampling: Literal["merge", "deterministic", "optimal", "multinomial"] = "deterministic"
    learn: bool = False
    learn_hazard: bool = False
    warm_start: Count = 20
    decay: Annotated[float, Field(gt=0.5, le=1)] = 0.6
    recursion: Literal["safe", "paper"] = "safe"

    @model_validator(mode="after")
    def _learning_is_on(self) -> Self:
        if self.learn_hazard and not self.learn:
            raise ValueError("learn_hazard needs learn = true")
        return self


class MonitorKeys(Table):
    times: Annotated[list[Size], *_ONE_AXIS]
    lookahead: Count | Literal["exact"] = "exact"


class MetricsKeys(Table):
    thresholds: Annotated[list[Probability], *_ONE_AXIS] = Field(
        default=[k / 10 for k in range(1, 10)]
    )
    margin: Count = 1
    recent: Size = 5


class Settings(Table):
    """All that one cell's results depend on."""

    seed: Count = 0
    replicates: Size
    dtype: Literal["float64", "float32"] = "float64"
    data: DataKeys
    truth: ModelKeys | InstanceOf[Model]
    model: ModelKeys | InstanceOf[Model] | Literal["truth"] = "truth"
    detector: DetectorKeys = DetectorKeys()
    monitor: MonitorKeys | None = None
    metrics: MetricsKeys = MetricsKeys()

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        if self.monitor and self.monitor.times[-1] > self.data.length:
            raise ValueError(
                f"monitor.times: {self.monitor.times[-1]} is past data.length, {self.data.length}"
            )
        return self


class ComputeKeys(Table):
    """How the work is divided. No result depends on it."""

    chunk: Size = 32
    memory_mb: Annotated[float, Field(gt=0, le=1e9)] = 2000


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
    detector: Any = None
    monitor: Any = None
    metrics: Any = None
