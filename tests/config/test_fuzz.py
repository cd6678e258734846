"""Whatever a model file holds, loading it ends in a model or an `InputError`."""

import copy
import datetime
import json
import random
import tomllib
from pathlib import Path

import equinox as eqx
import pytest

from jaxcp.config.model_table import model_from_table
from jaxcp.errors import InputError
from jaxcp.storage.codec import describe
from jaxcp.storage.container import write_store
from jaxcp.storage.saving import load

HERE = Path(__file__).parent
FILES = sorted((HERE / "version1").glob("*.toml")) + [
    HERE.parents[1] / "configs" / f"{name}.toml" for name in ("warmup", "cadence")
]
TABLES = [tomllib.loads(path.read_text()) for path in FILES]
ODD = [
    *(0, 1, -1, 2, 0.5, 1e-320, 1e308, -1e308, 10**9, 10**400, float("nan"), float("inf")),
    *(True, "", "q", "1e999 * q", "__import__('os')", "\x1b", [], [[]], {}, [[[[1]]]]),
    datetime.date(2024, 1, 2),
]


def places(node):
    """Every (container, key) below `node`."""
    keys = range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ()
    return [place for key in keys for place in [(node, key), *places(node[key])]]


PARTS = [node[key] for node, key in places(TABLES)]
KEYS = sorted({key for _, key in places(TABLES) if isinstance(key, str)})


def generated(rng, depth=3):
    if not depth or rng.random() < 0.4:
        return copy.deepcopy(rng.choice(rng.choice([ODD, PARTS])))
    items = [generated(rng, depth - 1) for _ in range(rng.randrange(4))]
    return items if rng.random() < 0.5 else {rng.choice(KEYS): item for item in items}


def mutated(rng, table, depth=2):
    table = copy.deepcopy(table)
    node, key = rng.choice(places(table))
    action = rng.random()
    if action < 0.15:
        del node[key]
    elif action < 0.3 and isinstance(node, dict):
        node[rng.choice(KEYS)] = generated(rng, depth)
    else:
        node[key] = generated(rng, rng.choice([0, 0, depth]))
    return table


def survivors(build, inputs, source):
    """The models that were built. Each refusal must be one short line that names its source."""
    models, messages = [], []
    for given in inputs:
        try:
            models.append(build(given))
        except InputError as error:
            messages.append(str(error))
    assert messages
    for message in messages:
        assert message.startswith(source)
        assert message.isprintable()
        assert len(message) < 600
    return models


def test_mutated_and_generated_tables():
    rng = random.Random(0)
    tables = [mutated(rng, rng.choice(TABLES)) for _ in range(1500)]
    tables += [generated(rng) for _ in range(300)]
    models = survivors(lambda table: model_from_table(table, "f.toml"), tables, "f.toml: ")
    assert len(models) > 50
    for model in rng.sample(models, 10):
        assert eqx.filter_eval_shape(model.system).channels > 0


@pytest.mark.parametrize("sample", FILES, ids=lambda path: path.stem)
def test_mutated_bytes(sample, tmp_path):
    rng, data, path = random.Random(0), sample.read_bytes(), tmp_path / "f.toml"

    def splice(start):
        piece = rng.choice([rng.randbytes(1), data[rng.randrange(len(data)) :][: rng.randrange(9)]])
        path.write_bytes(data[:start] + piece + data[start + rng.randrange(3) :])
        return load(path)

    assert survivors(splice, rng.choices(range(len(data)), k=150), str(path))


def test_mutated_descriptions_of_a_saved_model(tmp_path):
    rng = random.Random(0)
    description, arrays = describe(load(HERE / "version1" / "matrices.toml"))
    path = tmp_path / "f.npz"

    def rewrite(content):
        plain = json.loads(json.dumps(content, default=str), parse_constant=str)
        write_store(path, kind="model", version=1, content=plain, arrays=arrays)
        return load(path)

    assert survivors(rewrite, [mutated(rng, description) for _ in range(150)], str(path))
